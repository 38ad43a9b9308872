import type { ServerResponse } from 'node:http'
import { markedPrivate } from '../http/cache-control.ts'
import { joined } from '../http/headers.ts'
import { mergeVary } from '../http/vary.ts'
import type { Settings } from '../options/settings.ts'
import type { BodyForm, Page } from '../page/page.ts'
import { cacheStatus, type Decision } from '../report/decision.ts'

/** What is left for an adapter to send, once the headers are on the response. */
export interface Reply {
  status: number
  statusMessage: string | undefined
  body: Buffer
  form: BodyForm
}

export function ageOf({ lifetime }: Page, now: number): number {
  return Math.floor((Math.max(0, now - lifetime.cachedAt) + lifetime.initialAge) / 1000)
}

/** Adds our member to Cache-Status, after those of any caches that the app itself fetched from. */
export function announce(settings: Settings, res: ServerResponse, decision: Decision): void {
  if (!settings.cacheStatus || res.headersSent) return
  const earlier = res.getHeader('cache-status')
  res.setHeader('Cache-Status', earlier ? `${joined(earlier)}, ${cacheStatus(decision)}` : cacheStatus(decision))
}

export function markPrivate(res: ServerResponse): void {
  res.setHeader('Cache-Control', markedPrivate(res.getHeader('cache-control')))
}

/** Lays a page's headers over those that middleware above the cache has set for this request. */
export function serve(settings: Settings, res: ServerResponse, page: Page, now: number): Reply {
  for (const name of page.removedHeaders) res.removeHeader(name)
  for (const [name, stored, append] of page.headers) {
    // Node keeps the array that it is given, and appends to it in place.
    const value = Array.isArray(stored) ? [...stored] : stored
    if (append) res.appendHeader(name, value)
    else res.setHeader(name, name.toLowerCase() === 'vary' ? mergeVary(res.getHeader(name), value) : value)
  }
  if (page.status !== 204 && page.form !== 'none') res.setHeader('Content-Length', page.body.length)
  res.setHeader('Age', ageOf(page, now))
  if (page.identity.user !== undefined) markPrivate(res)
  announce(settings, res, { ttl: Math.floor((page.lifetime.staleAt - now) / 1000) })
  return { status: page.status, statusMessage: page.statusMessage, body: page.body, form: page.form }
}
