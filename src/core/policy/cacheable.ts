import { STATUS_CODES } from 'node:http'
import { warnings } from '../../diagnostics/warnings.ts'
import { acceptsEncoding, encodingIn, isStandardEncoding } from '../../http/encodings.ts'
import type { Freshness } from '../../http/freshness.ts'
import { isStorableStatus, readFreshness } from '../../http/freshness.ts'
import type { HeaderValues } from '../../http/headers.ts'
import { isUsableVaryField, joined, mediaType, tokens } from '../../http/headers.ts'
import { paramName } from '../../http/url.ts'
import { splitInput } from '../../model/key.ts'
import type { Audience, Lifetime } from '../../model/page.ts'
import { limits } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import { endlessTypes } from '../../options/defaults.ts'
import type { Settings } from '../../options/settings.ts'
import type { Context } from '../../tracking/context.ts'
import { paramsIn } from '../../tracking/inputs/values.ts'
import { resolveTtl } from '../../tracking/route.ts'
import type { Secrets } from '../../tracking/secrets.ts'
import type { Core } from '../core.ts'
import type { Head } from '../record/head.ts'
import { admits, audienceOf, checkPrivacy, checkVisitor, credentialInQuery, isVisitorKnown } from './audience.ts'
import type { CacheRequest } from './classify.ts'
import { asAnswer } from './classify.ts'
import type { LifetimeBasis } from './lifetime.ts'
import { chooseBasis, lifetimeOf } from './lifetime.ts'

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
  if (request.headers.range !== undefined && draft.headers['content-range'] !== undefined) return { reason: 'range' }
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

/** The header that an input comes from, if it is one that Vary could name. */
function headerOf(input: string): string | undefined {
  const [kind, name] = splitInput(input)
  return kind === 'header' ? name : kind === 'cookie' || kind.startsWith('accept') ? kind : undefined
}

/** Whether the key ignores this parameter, and a page with these inputs did not ask for it. */
export function isUnreadParam(settings: Settings, inputs: readonly string[], name: string): boolean {
  return settings.isIgnoredParam(name) && !inputs.includes(`query:${name.split('[', 1)[0]}`)
}

/** The inputs that a page varies on, out of those that its render read. */
export function chooseInputs({ settings, reporter }: Core, accepted: Accepted): string[] | Refusal {
  const { request, context, varyFields, basis } = accepted
  const { inputs: read, sessionValue } = context.dependencies
  const isKnown = isVisitorKnown(request.identity, accepted.audience)
  if (sessionValue !== undefined && !isKnown) return { reason: 'session', note: sessionValue }

  const inputs = [...read].filter((input) => {
    if (input.startsWith('session:')) return !isKnown
    if (varyFields.includes(headerOf(input) ?? '')) return false
    if (basis.cause !== 'header') return true
    const header = headerOf(input)
    if (header) reporter.warn(warnings.PAGEKEEP_MISSING_VARY(request.identity.path, input, header))
    return false
  })
  if (inputs.length > limits.inputsPerPage) return { reason: 'too-many-inputs' }
  if (!request.hasIgnoredParams) return inputs
  const params = paramsIn(request.url)
  // The page may echo its URL, and with it a parameter that it never asked for.
  if (params.some((param) => isUnreadParam(settings, inputs, paramName(param)))) return { reason: 'ignored-query' }
  // An ignored parameter was no credential when the request arrived, but the page has read it after all.
  return (!isKnown && credentialInQuery(params.join('&'))) || inputs
}

const PROBE_NAMES =
  '_*(?:health(?:z|y|[-_]?check)?|livez|readyz|startupz|liveness|readiness|metrics|ping|(?:lb)?heartbeat)_*'
/** These are ordinary words too, so they count only at the top of a site or an API, or below `health`. */
const PROBE_WORDS = '(?:up|live|ready|alive|_?status)'
const PROBE_TOP = String.raw`(?:/api(?:/v\d+)?|/-|/q)?`
const PROBE_ENDINGS = [
  String.raw`/${PROBE_NAMES}(?:\.(?:json|txt))?`,
  `^${PROBE_TOP}/${PROBE_WORDS}`,
  `/health/(?:${PROBE_WORDS}|startup|started|check|db)`,
  '/metrics/prometheus',
]
const PROBE = new RegExp(`(?:${PROBE_ENDINGS.join('|')})/?$|/(?:healthz|livez|readyz)/|^/actuator/`, 'i')

/** Whether a path is one at which load balancers and monitors usually ask how the process is doing right now. */
function isProbe(path: string): boolean {
  return PROBE.test(path)
}
