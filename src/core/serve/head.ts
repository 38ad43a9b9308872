import type { ServerResponse } from 'node:http'
import { forbids, forcedPrivate, forcedStale, markedPrivate, parseCacheControl } from '../../http/cache-control.ts'
import { proxyLifetime } from '../../http/freshness.ts'
import type { HeaderValues } from '../../http/headers.ts'
import { joined, lowerCaseNames, mergeVary, readHeaders } from '../../http/headers.ts'
import { forbidding, isForbidding, isForCdns } from '../../http/targeted.ts'
import { refittedCdnHeader } from '../../invalidation/cdn.ts'
import type { Decision, Hit } from '../../model/decision.ts'
import { cacheStatus, serverTiming } from '../../model/decision.ts'
import type { Page } from '../../model/page.ts'
import { ageOf } from '../../model/page.ts'
import { beforeFinalHead, setStatus } from '../../node/protocol.ts'
import type { Settings } from '../../options/settings.ts'

/*
 * A route's `ttl` may keep a page for longer than its headers allow a proxy to. Its true Age and Date would then make
 * every copy stale on arrival, so it goes out as if it had just been rendered.
 */

/** The lifetime that these headers give proxies, in seconds, if the page is kept for longer. */
function outlivedLifetime({ lifetime }: Page, headers: HeaderValues): number | undefined {
  const { cause, staleAt, cachedAt, initialAge } = lifetime
  if (cause === 'header') return undefined
  const declared = proxyLifetime(headers)
  return staleAt - cachedAt + initialAge > declared + 999 ? declared / 1000 : undefined
}

const known = new WeakMap<Page, number | null>()

/** The same for the page's own headers, which are read only once. */
export function storedOutlivedLifetime(page: Page): number | undefined {
  let seconds = known.get(page)
  if (seconds === undefined) {
    seconds = outlivedLifetime(page, lowerCaseNames(Object.fromEntries(page.headers))) ?? null
    known.set(page, seconds)
  }
  return seconds ?? undefined
}

/** The Age that leaves a proxy its whole lifetime, but no more than the `ttl` seconds that the page has left here. */
function ageWithin(outlived: number | undefined, age: number, ttl: number): number {
  return outlived === undefined ? age : Math.min(age, Math.max(0, outlived - ttl))
}

function isStale({ reason }: Decision): boolean {
  return reason === 'stale-while-revalidate' || reason === 'stale-if-error'
}

export function hitOn(page: Page, now: number, decision: Decision, pieces?: Buffer[]): Hit {
  const { forward, status, collapsed, reason } = decision
  const ttl = Math.floor((page.lifetime.staleAt - now) / 1000)
  const held = Math.floor(ageOf(page, now) / 1000)
  const age = isStale(decision) ? held : ageWithin(storedOutlivedLifetime(page), held, ttl)
  return { page, age, decision: { forward, status, collapsed, reason, ttl }, pieces }
}

/** Adds our member to Cache-Status, after those of any caches that the app itself fetched from. */
export function announce(settings: Settings, res: ServerResponse, decision: Decision): void {
  if (res.headersSent) return
  if (settings.serverTiming) {
    // A cache that has handed the request over has had its say already.
    const others = joined(res.getHeader('server-timing')).replace(/(^|, )pagekeep;desc="[^"]*"/, '')
    res.setHeader('Server-Timing', [others, serverTiming(decision)].filter(Boolean).join(', '))
  }
  if (!settings.cacheStatus) return
  const earlier = res.getHeader('cache-status')
  res.setHeader('Cache-Status', earlier ? `${joined(earlier)}, ${cacheStatus(decision)}` : cacheStatus(decision))
}

/** Takes away what would let a proxy overlook `private`. A field that forbids stays, for one that heeds nothing else. */
function hideFromProxies(res: ServerResponse): void {
  for (const name of res.getHeaderNames()) {
    if (name === 'expires') dropExpires(res)
    else if (isForCdns(name) && !isForbidding(name, res.getHeader(name))) {
      const value = forbidding(name, res.getHeader(name))
      const asksForEsi = value.includes(',')
      if (asksForEsi) res.setHeader(name, value)
      else res.removeHeader(name)
    }
  }
}

/** With no lifetime at all, a browser would guess one. */
function dropExpires(res: ServerResponse): void {
  const control = res.getHeader('cache-control')
  res.removeHeader('expires')
  if (!parseCacheControl(control).has('max-age')) res.setHeader('Cache-Control', `${joined(control)}, max-age=0`)
}

/** For a page that is one visitor's, unless the app has said that it is public. */
export function markPrivate(res: ServerResponse): void {
  const marked = markedPrivate(res.getHeader('cache-control'))
  const directives = parseCacheControl(marked)
  res.setHeader('Cache-Control', marked)
  if (forbids('private', directives) || forbids('no-store', directives)) hideFromProxies(res)
}

/** Removes the validators, which were worked out from a body that held markers. */
export function dropValidators(res: ServerResponse): void {
  res.removeHeader('etag')
  res.removeHeader('last-modified')
}

/** For a page with a part that is one visitor's, which no other cache may keep or validate whatever the app said. */
export function markPersonal(res: ServerResponse): void {
  res.setHeader('Cache-Control', forcedPrivate(res.getHeader('cache-control')))
  dropValidators(res)
  hideFromProxies(res)
}

/** For a page that is out of date. The fields are overwritten, since a proxy keeps its old ones if a 304 lacks them. */
export function markStale(res: ServerResponse): void {
  res.setHeader('Cache-Control', forcedStale(res.getHeader('cache-control')))
  res.removeHeader('expires')
  for (const name of res.getHeaderNames().filter(isForCdns)) res.setHeader(name, forbidding(name, res.getHeader(name)))
}

function markHit(res: ServerResponse, { page, decision }: Hit): void {
  if (page.dynamic) markPersonal(res)
  else if (page.identity.user !== undefined) markPrivate(res)
  if (isStale(decision)) markStale(res)
}

/**
 * Lays a page's status and headers over what middleware above the cache has set for this request. `isFinal` says that
 * there is no such middleware, which could otherwise set more as the head leaves.
 */
export function serveHead(settings: Settings, res: ServerResponse, hit: Hit, isFinal = false): void {
  const { page, age, decision } = hit
  const hasLifetimeAbove = page.lifetime.cause !== 'header' && res.hasHeader('cache-control')
  setStatus(res, page.status, page.statusMessage)
  for (const name of page.removedHeaders) res.removeHeader(name)
  for (const [name, stored, append] of page.headers) {
    // Node keeps the array that it is given, and appends to it in place.
    const value = Array.isArray(stored) ? [...stored] : stored
    if (append) res.appendHeader(name, value)
    else res.setHeader(name, name.toLowerCase() === 'vary' ? mergeVary(res.getHeader(name), value) : value)
  }
  const outlived = hasLifetimeAbove && !isStale(decision) ? outlivedLifetime(page, readHeaders(res)) : undefined
  if (outlived !== undefined) res.setHeader('Date', new Date(settings.now()).toUTCString())
  res.setHeader('Age', ageWithin(outlived, age, decision.ttl ?? 0))
  const refitted = refittedCdnHeader(settings, page, res)
  if (refitted) res.setHeader(...refitted)
  announce(settings, res, decision)
  if (!page.dynamic && page.identity.user === undefined && !isStale(decision)) return
  markHit(res, hit)
  if (!isFinal) beforeFinalHead(res, () => markHit(res, hit))
}
