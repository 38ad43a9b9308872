import type { Page } from './page.ts'
import { type Reason, reasons } from './reasons.ts'
import type { RevalidationOutcome } from './revalidation.ts'

/** Why a request went on to the app (RFC 9211 §2.2). */
export type ForwardReason = 'bypass' | 'method' | 'uri-miss' | 'vary-miss' | 'stale' | 'request'

/** What the cache did with a request. The header, the events and the statistics are all made from it. */
export interface Decision {
  /** Absent for a hit. */
  forward?: ForwardReason | undefined
  reason?: Reason | undefined
  note?: string | undefined
  /** The app's status, when the visitor gets another. */
  status?: number | undefined
  /** The page came from a render that the request waited for. */
  collapsed?: boolean | undefined
  stored?: boolean | undefined
  /** What came of trying to revalidate the stored page. */
  revalidation?: RevalidationOutcome | undefined
  /** Seconds of freshness left. */
  ttl?: number | undefined
}

export function isBypass({ forward }: Decision): boolean {
  return forward === 'bypass' || forward === 'method'
}

/** Our member of the Cache-Status list. It is made of fixed words and numbers, never keys, tags or paths. */
export function cacheStatus({ forward, status, stored, collapsed, ttl, reason }: Decision): string {
  let member = forward ? `pagekeep; fwd=${forward}` : 'pagekeep; hit'
  if (status) member += `; fwd-status=${status}`
  if (stored) member += '; stored'
  if (collapsed) member += '; collapsed'
  if (ttl !== undefined) member += `; ttl=${ttl}`
  return reason ? `${member}; detail=${reason}` : member
}

/** Our entry in Server-Timing, of fixed words too. */
export function serverTiming(decision: Decision): string {
  const { forward, stored, collapsed, reason } = decision
  const outcome = !forward || collapsed ? 'hit' : isBypass(decision) ? 'bypass' : 'miss'
  const detail = stored ? 'stored' : reason
  return `pagekeep;desc="${outcome}${detail ? `: ${detail}` : ''}"`
}

/** Reads our member back, from among those of other caches. The last is the one nearest the client. */
export function readCacheStatus(header: string | string[] = ''): Decision | undefined {
  const member = String(header)
    .split(',')
    .findLast((each) => each.trim().startsWith('pagekeep;'))
  if (!member) return undefined
  const params = new URLSearchParams(member.replace(/;\s*/g, '&'))
  const detail = params.get('detail') ?? ''
  return {
    forward: (params.get('fwd') ?? undefined) as ForwardReason | undefined,
    reason: Object.hasOwn(reasons, detail) ? (detail as Reason) : undefined,
    stored: params.has('stored'),
    collapsed: params.has('collapsed'),
  }
}

/** A page to serve, and what to say about it. */
export interface Hit {
  page: Page
  /** In seconds. */
  age: number
  decision: Decision
  /** For a dynamic page, this visitor's body. It is sent in place of the page's. */
  pieces: Buffer[] | undefined
}
