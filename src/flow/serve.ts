import type { ServerResponse } from 'node:http'
import { forbids, forcedPrivate, markedPrivate, parseCacheControl } from '../http/cache-control.ts'
import { joined } from '../http/headers.ts'
import { setStatus } from '../http/protocol.ts'
import { FOR_CDNS } from '../http/targeted.ts'
import { mergeVary } from '../http/vary.ts'
import type { Settings } from '../options/settings.ts'
import type { Page } from '../page/page.ts'
import { cacheStatus, type Decision } from '../report/decision.ts'

/** A page to serve, and what to say about it. */
export interface Hit {
  page: Page
  /** In seconds. */
  age: number
  decision: Decision
  /** For a dynamic page, this visitor's body. It is sent in place of the page's. */
  pieces: Buffer[] | undefined
}

export function hitOn(
  page: Page,
  now: number,
  { forward, status, collapsed, reason }: Decision,
  pieces?: Buffer[],
): Hit {
  const ttl = Math.floor((page.lifetime.staleAt - now) / 1000)
  return {
    page,
    age: Math.floor(ageOf(page, now) / 1000),
    decision: { forward, status, collapsed, reason, ttl },
    pieces,
  }
}

/** In milliseconds. */
export function ageOf({ lifetime }: Page, now: number): number {
  return Math.max(0, now - lifetime.cachedAt) + lifetime.initialAge
}

/** Adds our member to Cache-Status, after those of any caches that the app itself fetched from. */
export function announce(settings: Settings, res: ServerResponse, decision: Decision): void {
  if (!settings.cacheStatus || res.headersSent) return
  const earlier = res.getHeader('cache-status')
  res.setHeader('Cache-Status', earlier ? `${joined(earlier)}, ${cacheStatus(decision)}` : cacheStatus(decision))
}

export function markPrivate(res: ServerResponse): void {
  const marked = markedPrivate(res.getHeader('cache-control'))
  res.setHeader('Cache-Control', marked)
  if (forbids('private', parseCacheControl(marked))) for (const name of FOR_CDNS) res.removeHeader(name)
}

/** For a page with a part that is one visitor's, which no other cache may keep or validate whatever the app said. */
export function markPersonal(res: ServerResponse): void {
  res.setHeader('Cache-Control', forcedPrivate(res.getHeader('cache-control')))
  for (const name of ['etag', 'last-modified', ...FOR_CDNS]) res.removeHeader(name)
}

/** Lays a page's status and headers over what middleware above the cache has set for this request. */
export function serveHead(settings: Settings, res: ServerResponse, { page, age, decision }: Hit): void {
  setStatus(res, page.status, page.statusMessage)
  for (const name of page.removedHeaders) res.removeHeader(name)
  for (const [name, stored, append] of page.headers) {
    // Node keeps the array that it is given, and appends to it in place.
    const value = Array.isArray(stored) ? [...stored] : stored
    if (append) res.appendHeader(name, value)
    else res.setHeader(name, name.toLowerCase() === 'vary' ? mergeVary(res.getHeader(name), value) : value)
  }
  res.setHeader('Age', age)
  if (page.dynamic) markPersonal(res)
  else if (page.identity.user !== undefined) markPrivate(res)
  announce(settings, res, decision)
}
