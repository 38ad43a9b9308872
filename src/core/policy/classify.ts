import type { IncomingMessage } from 'node:http'
import type { Reporter } from '../../diagnostics/reporter.ts'
import { directivesOf, type RequestDirectives } from '../../http/cache-control.ts'
import { joined, mediaType, tokens } from '../../http/headers.ts'
import { joinTarget, withoutParams } from '../../http/url.ts'
import type { Exchange } from '../../model/exchange.ts'
import { baseKeyOf, hasAmbiguousOrigin, originOf, REWRITTEN } from '../../model/key.ts'
import { type Identity, limits, type MountPoint } from '../../model/page.ts'
import type { Reason, Refusal } from '../../model/reasons.ts'
import { isReplayed } from '../../node/loopback.ts'
import type { Settings } from '../../options/settings.ts'
import { digest, isSameSecret } from '../../support/bytes.ts'
import { badInput } from '../../support/errors.ts'
import { existingContext } from '../../tracking/context.ts'
import { withoutWatching } from '../../tracking/inputs/paused.ts'
import { type InputSource, LANGUAGE } from '../../tracking/inputs/values.ts'
import { unwatched } from '../../tracking/inputs/watch-object.ts'
import { anyRouteIsPublic } from '../../tracking/route.ts'
import { type Credential, findCredential, mayBeAdmitted, sortCookies, tenantOf, userOf } from './audience.ts'
import type { FindRoute, PathRoute } from './routes.ts'

type Cache = {
  settings: Settings
  reporter: Reporter
  hooks: { isClosed: boolean }
  findRoute: FindRoute | undefined
  foundInputs: { size: number; get(key: string): readonly string[] | undefined }
}

/** What is being looked for. */
export interface LookupKey extends InputSource {
  /** The base key. */
  key: string
  identity: Identity
  /** Limits the search to pages that are open to such visitors. Unset when `user` has given it pages of its own. */
  credential: Credential | undefined
  /** Limits the search to pages that may be served there. */
  place?: MountPoint | undefined
  /** What a page must vary on to suit this request, because it is decided above the cache where no render reads it. */
  given?: readonly string[] | undefined
}

/** A request that may use the cache. */
export interface CacheRequest extends LookupKey {
  exchange: Exchange
  method: string
  url: string
  hasIgnoredParams: boolean
  /** Set only with `respectRequestDirectives`. */
  directives: RequestDirectives | undefined
  /** Whether the cache itself made the request. */
  isBackground: boolean
  /** Its entry in the `routes` option. */
  pathRoute: PathRoute | undefined
  /** By `performance.now()`. */
  arrivedAt: number
}

/** Decides whether a request may use the cache, and under which key. */
export function classify(cache: Cache, exchange: Exchange): CacheRequest | Refusal {
  try {
    return cache.hooks.isClosed ? { reason: 'closed' } : withoutWatching(() => identify(cache, exchange))
  } catch (error) {
    return cache.reporter.failed('callback-error', error)
  }
}

function identify({ settings, foundInputs, findRoute }: Cache, exchange: Exchange): CacheRequest | Refusal {
  const { req, url, place } = exchange
  const method = req.method ?? 'GET'
  const mark = url.indexOf('?')
  const path = mark < 0 ? url : url.slice(0, mark)
  const reason = reasonToBypass(settings, exchange, method, path)
  if (reason) return { reason }
  const pathRoute = findRoute?.(path)
  if (pathRoute && !pathRoute.rule) return { reason: 'opted-out' }

  const directives = settings.respectRequestDirectives ? directivesOf(req.headers) : undefined
  if (directives?.noStore) return { reason: 'request-no-store' }

  const reads = method === 'GET' || method === 'HEAD'
  const body = reads ? undefined : digestBody(exchange)
  if (reads ? hasBody(req) : body === undefined) return { reason: 'request-body' }

  const sentQuery = mark < 0 ? '' : url.slice(mark + 1)
  const query = sentQuery && withoutParams(sentQuery, settings.isIgnoredParam)
  const cookies = sortCookies(settings, req.headers.cookie)
  const identity: Identity = {
    origin: originOf(req),
    method: reads ? 'GET' : method,
    path,
    query,
    customKey: settings.key && asText('key', settings.key(exchange.request)),
    body,
    version: settings.version,
    suffix: (settings.suffix && asText('suffix', settings.suffix(exchange.request) ?? '')) || undefined,
    user: settings.user && userOf(settings, exchange.request),
    cookies: cookies.keyed,
    tenant: tenantOf(settings, req.headers),
  }
  const key = baseKeyOf(identity)
  if (key.length > limits.keyLength) return { reason: 'key-too-long' }

  const credential = findCredential(settings, exchange, identity, cookies)
  if (credential && !mayBeAdmitted(credential, anyRouteIsPublic())) return credential
  const rewritten = rewrittenUrl(settings, exchange)
  const keptOut = rewritten === undefined ? undefined : reasonToKeepOut(settings, findRoute, rewritten)
  if (keptOut) return { reason: keptOut }
  const language = settings.inputs ? languageFromAbove(exchange) : undefined
  let given = foundInputs.size > 0 ? foundInputs.get(key) : undefined
  if (rewritten !== undefined) given = [REWRITTEN, ...(given ?? [])]
  if (language !== undefined) given = [LANGUAGE, ...(given ?? [])]
  const hasIgnoredParams = query.length !== sentQuery.length
  return {
    exchange,
    method,
    url,
    identity,
    key,
    credential,
    headers: rewritten === undefined ? unwatched(req.headers) : { ...req.headers, [REWRITTEN]: rewritten },
    language,
    given,
    place,
    hasIgnoredParams,
    directives,
    isBackground: isReplayed(req),
    pathRoute,
    arrivedAt: performance.now(),
  }
}

function reasonToBypass(settings: Settings, exchange: Exchange, method: string, path: string): Reason | undefined {
  const { enabled, shouldCacheRequest } = settings
  const { req, url } = exchange
  if (enabled !== true && !(enabled && asAnswer('enabled', enabled(exchange.request)))) return 'disabled'
  if (!settings.methods.has(method)) return 'method'
  if (!path.startsWith('/') || hasAmbiguousOrigin(req, exchange.ignoresScheme)) return 'malformed-url'
  if (url.length > limits.keyLength) return 'key-too-long'
  if (req.headers.upgrade !== undefined && tokens(req.headers.connection).includes('upgrade')) return 'upgrade'
  // Only the app knows what a range of items or rows is.
  if (req.headers.range !== undefined && !/^bytes\b/i.test(req.headers.range)) return 'range'
  if (settings.isExcluded(path)) return 'excluded'
  if (settings.bypass && carriesSecret(req, settings.bypass)) return 'bypass-header'
  if (existingContext(req)?.dependencies.refusal?.reason === 'opted-out') return 'opted-out'
  if (shouldCacheRequest && !asAnswer('shouldCacheRequest', shouldCacheRequest(exchange.request)))
    return 'request-vetoed'
  return undefined
}

function languageFromAbove(exchange: Exchange): string | undefined {
  const stated = joined(exchange.res.getHeader('content-language'))
  const chosen = exchange.language?.()
  return chosen === undefined ? stated || undefined : `${chosen};${stated}`
}

/** The URL that the routes below will see, if it is not the one that the visitor sent. Routers take their prefix off. */
function rewrittenUrl(settings: Settings, exchange: Exchange): string | undefined {
  const { url } = exchange
  const { prefix, rest } = exchange.routed()
  if (prefix + rest === url || (/^\/(\?|$)/.test(rest) && prefix + rest.slice(1) === url)) return undefined
  const [path, ...query] = rest.split('?')
  return joinTarget({ path: prefix + path, query: withoutParams(query.join('?'), settings.isIgnoredParam) })
}

/** `exclude` and `routes` most often name the paths of the app's routes, which a rewritten URL has. */
function reasonToKeepOut(settings: Settings, findRoute: FindRoute | undefined, url: string): Reason | undefined {
  const [path = ''] = url.split('?', 1)
  if (settings.isExcluded(path)) return 'excluded'
  const route = findRoute?.(path)
  return route && !route.rule ? 'opted-out' : undefined
}

function carriesSecret({ headers }: IncomingMessage, { header, value }: { header: string; value: string }): boolean {
  const sent = headers[header.toLowerCase()]
  return sent !== undefined && isSameSecret(joined(sent), value)
}

function hasBody({ headers }: IncomingMessage): boolean {
  const length = headers['content-length']
  return headers['transfer-encoding'] !== undefined || (length !== undefined && length !== '0')
}

/** Parsers leave `{}` on a request that they did not read, and keep uploaded files outside the parsed body. */
function digestBody(exchange: Exchange): string | undefined {
  const body = exchange.parsedBody?.()
  const type = mediaType(exchange.req.headers['content-type'])
  if (body === undefined || !exchange.req.readableEnded || type.startsWith('multipart/')) return undefined
  return digest(JSON.stringify([type, body instanceof Uint8Array ? digest(body) : body]))
}

/** Checks what a veto returned. A promise is truthy whatever it resolves to, so it must fail rather than allow all. */
export function asAnswer(option: string, result: unknown): boolean {
  if (result instanceof Promise) throw badInput(`the result of ${option}()`, 'true or false', result)
  return Boolean(result)
}

function asText(option: string, result: unknown): string {
  if (typeof result === 'string' || typeof result === 'number' || typeof result === 'boolean') return String(result)
  throw badInput(`the result of ${option}()`, 'text', result)
}
