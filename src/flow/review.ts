import { STATUS_CODES } from 'node:http'
import type { Registrations } from '../context/context.ts'
import { resolveTtl } from '../context/route.ts'
import { forbids, parseCacheControl } from '../http/cache-control.ts'
import { setCookieNames } from '../http/cookies.ts'
import { acceptsEncoding, encodingIn, isStandardEncoding } from '../http/encodings.ts'
import { type Freshness, isSharedDespiteAuthorization, isStorableStatus, readFreshness } from '../http/freshness.ts'
import { joined, mediaType, tokens } from '../http/headers.ts'
import { isUsableVaryField } from '../http/vary.ts'
import type { Settings } from '../options/settings.ts'
import type { Audience } from '../page/page.ts'
import type { Refusal } from '../report/reasons.ts'
import type { HeaderValues } from '../types.ts'
import type { Visit } from './admit.ts'
import { asAnswer } from './callbacks.ts'
import { admits, userOf } from './credentials.ts'
import type { Head } from './head.ts'
import { chooseBasis, type LifetimeBasis } from './lifetime.ts'

/** A response whose head is known. */
export interface Draft {
  visit: Visit
  context: Registrations
  head: Head
  /** The head as it leaves, after middleware above the cache. */
  final: { status: number; headers: HeaderValues }
  /** The final headers, with any that middleware above has removed. */
  headers: HeaderValues
}

/** The terms on which a response may be stored. */
export interface Terms {
  audience: Audience
  basis: LifetimeBasis
  varyFields: string[]
}

/** CORS and compression middleware above the cache declare these for their own work, which they redo on each hit. */
const LIVE_VARY = new Set(['origin', 'accept-encoding', 'access-control-request-headers'])

/** Whether the head allows storing. Throws what a callback throws. */
export function reviewHead(settings: Settings, draft: Draft): Terms | Refusal {
  const { visit, context, head, final, headers } = draft
  const { request } = visit.exchange
  const freshness = readFreshness(headers, settings.now())
  const audience = audienceOf(context, freshness)
  const varyFields = varyFieldsOf(draft)

  const refusal =
    (admits(audience, visit.credential) ? undefined : visit.credential) ??
    (context.refusal?.reason === 'incomplete' ? undefined : context.refusal) ??
    reviewKind(settings, draft, freshness) ??
    context.refusal ??
    reviewPrivacy(settings, visit, head.headers) ??
    reviewPrivacy(settings, visit, final.headers) ??
    reviewCors(draft) ??
    (varyFields.every(isUsableVaryField) ? reviewEncoding(draft) : { reason: 'vary-star' })
  if (refusal) return refusal

  const veto = settings.shouldCacheResponse
  if (veto && !asAnswer('shouldCacheResponse', veto(request, { status: head.status, headers }))) {
    return { reason: 'response-vetoed' }
  }
  const basis = chooseBasis(freshness, context.route, () => resolveTtl(settings.ttl, request, context.host))
  return { audience, basis, varyFields }
}

function audienceOf(context: Registrations, freshness: Freshness): Audience {
  if (context.route.public) return 'anyone'
  return isSharedDespiteAuthorization(freshness) ? 'authorized' : 'anonymous'
}

function varyFieldsOf({ head, final }: Draft): string[] {
  const above = tokens(final.headers.vary).filter((name) => !LIVE_VARY.has(name))
  const implied = encodingIn(head.headers['content-encoding']) ? ['accept-encoding'] : []
  return [...new Set([...head.ownVary, ...above, ...implied])].sort()
}

function reviewKind(
  settings: Settings,
  { visit, context, head, final }: Draft,
  freshness: Freshness,
): Refusal | undefined {
  const { status, headers } = head
  if (visit.method === 'HEAD') return { reason: 'head' }
  const failedAbove = final.status !== status && final.status >= 400
  const isListed =
    settings.statuses === 'any'
      ? isStorableStatus(status, freshness, context.route.ttl !== undefined)
      : settings.statuses.includes(status)
  const isMisunderstood = freshness.directives.has('must-understand') && !(status in STATUS_CODES)
  if (!isListed || isMisunderstood || failedAbove || status < 200 || status === 206 || status === 304) {
    return { reason: 'status', note: String(failedAbove ? final.status : status) }
  }
  const type = mediaType(headers['content-type'])
  const needsNoType = status === 204 || (status >= 300 && status < 400)
  const isEndless = type === 'text/event-stream' || type === 'multipart/x-mixed-replace'
  if (isEndless || !(needsNoType || settings.isCachedType(type))) return { reason: 'content-type', note: type }
  return Number(headers['content-length']) > settings.maxBodySize ? { reason: 'too-large' } : undefined
}

/** Both Cache-Control and CDN-Cache-Control are heeded: neither can lift the other's `private` or `no-store`. */
export function reviewPrivacy(
  settings: Settings,
  { identity }: Pick<Visit, 'identity'>,
  headers: HeaderValues,
): Refusal | undefined {
  const cookie = setCookieNames(headers['set-cookie']).find((name) => !settings.isStrippedCookie(name))
  if (cookie !== undefined) return { reason: 'set-cookie', note: cookie }
  for (const name of ['cache-control', 'cdn-cache-control']) {
    const directives = parseCacheControl(headers[name])
    if (forbids('no-store', directives)) return { reason: 'no-store' }
    if (identity.user === undefined && forbids('private', directives)) return { reason: 'private' }
  }
  return undefined
}

/**
 * A stored encoding goes to all who send the same Accept-Encoding, so this client must have accepted it. A coding that
 * HTTP does not define is between the app and its clients.
 */
function reviewEncoding({ visit, head }: Draft): Refusal | undefined {
  const encoding = encodingIn(head.headers['content-encoding'])
  const accepted = joined(visit.exchange.req.headers['accept-encoding'])
  const unaccepted = tokens(encoding).find((each) => isStandardEncoding(each) && !acceptsEncoding(accepted, each))
  return unaccepted ? { reason: 'encoding', note: unaccepted } : undefined
}

/** An origin that was echoed for this request would be replayed to every other. */
function reviewCors({ visit, head }: Draft): Refusal | undefined {
  const allowed = head.own.find(([name]) => name.toLowerCase() === 'access-control-allow-origin')?.[1]
  const isEchoed = allowed !== undefined && joined(allowed) === visit.headers.origin
  return isEchoed && !head.ownVary.includes('origin') ? { reason: 'cors' } : undefined
}

/** Whether the visitor turned out to be someone else than the key says. Authentication may sit below the cache. */
export function reviewVisitor(settings: Settings, visit: Visit, audience: Audience): Refusal | undefined {
  if (audience === 'anyone') return undefined
  const { exchange, identity } = visit
  const isStranger = userOf(settings, exchange.request) !== identity.user
  return isStranger || (identity.user === undefined && exchange.hasUser()) ? { reason: 'user' } : undefined
}
