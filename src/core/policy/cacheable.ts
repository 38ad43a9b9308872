import { STATUS_CODES } from 'node:http'
import { forbids, parseCacheControl } from '../../http/cache-control.ts'
import { setCookieNames } from '../../http/cookies.ts'
import { acceptsEncoding, encodingIn, isStandardEncoding } from '../../http/encodings.ts'
import { type Freshness, isSharedDespiteAuthorization, isStorableStatus, readFreshness } from '../../http/freshness.ts'
import { type HeaderValues, isUsableVaryField, joined, mediaType, tokens } from '../../http/headers.ts'
import type { Audience, Identity, Lifetime } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import { endlessTypes } from '../../options/defaults.ts'
import type { Settings } from '../../options/settings.ts'
import type { Context } from '../../tracking/context.ts'
import { resolveTtl } from '../../tracking/route.ts'
import type { Secrets } from '../../tracking/secrets.ts'
import type { Head } from '../record/head.ts'
import type { CacheRequest } from './classify.ts'
import { admits, asAnswer, userOf } from './credentials.ts'
import { chooseBasis, type LifetimeBasis, lifetimeOf } from './lifetime.ts'
import { isProbe } from './probes.ts'

/** A response whose head is known. */
export interface Draft {
  request: CacheRequest
  context: Context
  head: Head
  /** The head as it leaves, after middleware above the cache. */
  final: { status: number; headers: HeaderValues }
  /** The final headers, with any that middleware above has removed. */
  headers: HeaderValues
}

/** The terms on which a response may be stored. */
export interface StoragePolicy {
  audience: Audience
  basis: LifetimeBasis
  varyFields: string[]
}

/** A response whose head allowed storing. */
export interface Accepted {
  draft: Draft
  policy: StoragePolicy
  secrets: Secrets
}

/** CORS and compression middleware above the cache declare these for their own work, which they redo on each hit. */
const LIVE_VARY = new Set(['origin', 'accept-encoding', 'access-control-request-headers'])

/** Whether the head allows storing. Throws what a callback throws. */
export function checkCacheable(settings: Settings, draft: Draft): StoragePolicy | Refusal {
  const { request, context, head, final, headers } = draft
  const own = request.exchange.request
  const freshness = readFreshness(headers, settings.now())
  const audience = audienceOf(context, freshness)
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
  return { audience, basis, varyFields }
}

function audienceOf(context: Context, freshness: Freshness): Audience {
  if (context.render.route.public) return 'anyone'
  return isSharedDespiteAuthorization(freshness) ? 'authorized' : 'anonymous'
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

/** Both Cache-Control and CDN-Cache-Control are heeded: neither can lift the other's `private` or `no-store`. */
export function checkPrivacy(settings: Settings, identity: Identity, headers: HeaderValues): Refusal | undefined {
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
export function checkSoFar(settings: Settings, { draft, policy, secrets }: Accepted): Lifetime | Refusal {
  const { dependencies } = draft.context
  const result =
    dependencies.refusal ??
    checkVisitor(settings, draft.request, policy.audience) ??
    (secrets.hasUsedToken(settings.replacesTokens)
      ? { reason: 'csrf-token' }
      : lifetimeOf(settings, policy.basis, dependencies.bounds))
  const isUndeclared = 'reason' in result && result.reason === 'no-lifetime' && policy.basis.cause === 'default'
  return isUndeclared && isProbe(draft.request.identity.path) ? { reason: 'probe' } : result
}

/** Whether the visitor turned out to be someone else than the key says. Authentication may sit below the cache. */
function checkVisitor(settings: Settings, request: CacheRequest, audience: Audience): Refusal | undefined {
  if (audience === 'anyone') return undefined
  const { exchange, identity } = request
  const isStranger = userOf(settings, exchange.request) !== identity.user
  return isStranger || (identity.user === undefined && exchange.hasUser()) ? { reason: 'user' } : undefined
}
