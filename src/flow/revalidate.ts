import type { ServerResponse } from 'node:http'
import type { Registrations } from '../context/context.ts'
import type { Conditions } from '../http/conditional.ts'
import { joined } from '../http/headers.ts'
import { setStatus } from '../http/protocol.ts'
import { mergeVary } from '../http/vary.ts'
import type { Page } from '../page/page.ts'
import type { HeadCapture } from './head.ts'
import type { Lookup } from './lookup.ts'

/**
 * The conditions with which to ask the app whether an expired page still holds (RFC 9111 §4.3.1). Only a page that lived
 * by its own headers qualifies: an app that states lifetimes and validators expects to be asked.
 */
export function validatorsToSend({ page, reason }: Lookup, now: number): Conditions | undefined {
  if (reason !== 'expired' || page?.status !== 200 || page.lifetime.cause !== 'header') return undefined
  if (now >= (page.lifetime.registeredEnd ?? Number.POSITIVE_INFINITY)) return undefined
  const stored = (wanted: string): string => joined(page.headers.find(([name]) => name.toLowerCase() === wanted)?.[1])
  const [etag, lastModified] = [stored('etag'), stored('last-modified')]
  if (etag) return { 'if-none-match': etag }
  return lastModified ? { 'if-modified-since': lastModified } : undefined
}

/** These describe the stored bytes, which a 304 cannot change (RFC 9111 §3.2). */
const OF_THE_BODY = ['content-length', 'content-encoding', 'content-md5', 'content-range', 'etag', 'transfer-encoding']

/**
 * Makes the app's 304 into the head of the old page, so that it is recorded like any render. A handler that answered
 * early has registered nothing, so the old registrations carry over.
 */
export function renew(res: ServerResponse, context: Registrations, page: Page, capture: HeadCapture): void {
  setStatus(res, page.status, page.statusMessage)
  for (const name of [...OF_THE_BODY, ...page.removedHeaders]) res.removeHeader(name)
  for (const [name, value, append] of page.headers) {
    const lowerName = name.toLowerCase()
    // What the page overrode, such as a looser security policy from above, it overrides again.
    const isSettled = res.hasHeader(name) && (append || capture.wasSetBelow(lowerName))
    // The body varies as it did, though an early 304 may have only the Vary that middleware added.
    if (lowerName === 'vary') res.setHeader(name, mergeVary(res.getHeader(name), value))
    else if (!isSettled && lowerName !== 'date') res.setHeader(name, structuredClone(value))
    else if (append && !joined(res.getHeader(name)).endsWith(joined(value))) res.appendHeader(name, value)
  }
  res.setHeader('Content-Length', page.body.length)
  const files = page.files.filter(({ code }) => !code).map(({ path }) => path)
  context.fragments.push(...page.fragments)
  context.tag(page.tags).dependOn(files).expireAt(page.lifetime.registeredEnd)
}
