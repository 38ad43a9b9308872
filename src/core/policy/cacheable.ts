import { STATUS_CODES } from 'node:http'
import { acceptsEncoding, encodingIn, isStandardEncoding } from '../../http/encodings.ts'
import { type Freshness, isStorableStatus, readFreshness } from '../../http/freshness.ts'
import { type HeaderValues, isUsableVaryField, joined, mediaType, tokens } from '../../http/headers.ts'
import type { Audience, Lifetime } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import { endlessTypes } from '../../options/defaults.ts'
import type { Settings } from '../../options/settings.ts'
import type { Context } from '../../tracking/context.ts'
import { resolveTtl } from '../../tracking/route.ts'
import type { Secrets } from '../../tracking/secrets.ts'
import type { Head } from '../record/head.ts'
import { admits, audienceOf, checkPrivacy, checkVisitor } from './audience.ts'
import { asAnswer, type CacheRequest } from './classify.ts'
import { chooseBasis, type LifetimeBasis, lifetimeOf } from './lifetime.ts'
import { isProbe } from './probes.ts'

/** A response whose head is known. */
export interface Draft {
  request: CacheRequest
  context: Context
  secrets: Secrets
  head: Head
  /** The head as it leaves, after middleware above the cache. */
  final: { status: number; headers: HeaderValues }
  /** The final headers, with any that middleware above has removed. */
  headers: HeaderValues
}

/** A response whose head allows storing, with the terms. */
export interface Accepted extends Draft {
  audience: Audience
  basis: LifetimeBasis
  varyFields: string[]
}

/** CORS and compression middleware above the cache declare these for their own work, which they redo on each hit. */
const LIVE_VARY = new Set(['origin', 'accept-encoding', 'access-control-request-headers'])

/** Whether the head allows storing. Throws what a callback throws. */
export function checkCacheable(settings: Settings, draft: Draft): Accepted | Refusal {
  const { request, context, head, final, headers } = draft
  const own = request.exchange.request
  const freshness = readFreshness(headers, settings.now())
  const audience = audienceOf(context.render.route, freshness)
  const varyFields = varyFieldsOf(draft)

  const refusal =
    (admits(audience, request.credential) ? undefined : request.credential) ??
    (context.dependencies.refusal?.reason === 'incomplete' ? undefined : context.dependencies.refusal) ??
    checkKind(settings, draft, freshness) ??
    context.dependencies.refusal ??
    checkThrown(draft) ??
    checkPrivacy(settings, request.identity, head.headers) ??
    checkPrivacy(settings, request.identity, final.headers) ??
    checkCors(draft) ??
    (varyFields.every(isUsableVaryField) ? checkEncoding(draft) : { reason: 'vary-star' })
  if (refusal) return refusal

  const veto = settings.shouldCacheResponse
  if (veto && !asAnswer('shouldCacheResponse', veto(own, { status: head.status, headers }))) {
    return { reason: 'response-vetoed' }
  }
  const basis = chooseBasis(freshness, context.render.route, () =>
    isProbe(request.identity.path) ? 0 : resolveTtl(settings.ttl, own, context.services),
  )
  return { ...draft, audience, basis, varyFields }
}

function varyFieldsOf({ head, final }: Draft): string[] {
  const above = tokens(final.headers.vary).filter((name) => !LIVE_VARY.has(name))
  const implied = encodingIn(head.headers['content-encoding']) ? ['accept-encoding'] : []
  return [...new Set([...head.ownVary, ...above, ...implied])].sort()
}

function checkKind(settings: Settings, draft: Draft, freshness: Freshness): Refusal | undefined {
  const { request, context, head, final } = draft
  const { status, headers } = head
  if (request.method === 'HEAD') return { reason: 'head' }
  const failedAbove = final.status !== status && final.status >= 400
  const isListed =
    settings.statuses === 'any'
      ? isStorableStatus(status, freshness, context.render.route.ttl !== undefined)
      : settings.statuses.includes(status)
  const isMisunderstood = freshness.directives.has('must-understand') && !(status in STATUS_CODES)
  if (!isListed || isMisunderstood || failedAbove || status < 200 || status === 206 || status === 304) {
    return { reason: 'status', note: String(failedAbove ? final.status : status) }
  }
  const type = mediaType(headers['content-type'])
  const needsNoType = status === 204 || (status >= 300 && status < 400)
  const isEndless = endlessTypes.includes(type)
  if (isEndless || !(needsNoType || settings.isCachedType(type))) return { reason: 'content-type', note: type }
  return Number(headers['content-length']) > settings.maxBodySize ? { reason: 'too-large' } : undefined
}

/** An error handler that answers as if nothing were wrong would make a passing error last. A thrown 404 is a page. */
function checkThrown({ context, head }: Draft): Refusal | undefined {
  return context.render.hasThrown && head.status < 400 ? { reason: 'incomplete' } : undefined
}

/**
 * A stored encoding goes to all who send the same Accept-Encoding, so this client must have accepted it. A coding that
 * HTTP does not define is between the app and its clients.
 */
function checkEncoding({ request, head }: Draft): Refusal | undefined {
  const encoding = encodingIn(head.headers['content-encoding'])
  const accepted = joined(request.exchange.req.headers['accept-encoding'])
  const unaccepted = tokens(encoding).find((each) => isStandardEncoding(each) && !acceptsEncoding(accepted, each))
  return unaccepted ? { reason: 'encoding', note: unaccepted } : undefined
}

/** An origin that was echoed for this request would be replayed to every other. */
function checkCors({ request, head }: Draft): Refusal | undefined {
  const allowed = head.own.find(([name]) => name.toLowerCase() === 'access-control-allow-origin')?.[1]
  const isEchoed = allowed !== undefined && joined(allowed) === request.headers.origin
  return isEchoed && !head.ownVary.includes('origin') ? { reason: 'cors' } : undefined
}

/** What can change until the response ends: registrations, the user and the use of tokens. */
export function checkSoFar(
  settings: Settings,
  { request, context, secrets, audience, basis }: Accepted,
): Lifetime | Refusal {
  const result =
    context.dependencies.refusal ??
    checkVisitor(settings, request, audience) ??
    (secrets.hasUsedToken(settings.replacesTokens)
      ? { reason: 'csrf-token' }
      : lifetimeOf(settings, basis, context.dependencies.bounds))
  const isUndeclared = 'reason' in result && result.reason === 'no-lifetime' && basis.cause === 'default'
  return isUndeclared && isProbe(request.identity.path) ? { reason: 'probe' } : result
}
