import type { IncomingMessage } from 'node:http'
import { existingContext } from '../context/current.ts'
import { anyRouteIsPublic } from '../context/route.ts'
import { joined, mediaType, tokens } from '../http/headers.ts'
import { type Demands, demandsOf } from '../http/request-directives.ts'
import { withoutParams } from '../http/url.ts'
import type { Settings } from '../options/settings.ts'
import { baseKeyOf, originOf } from '../page/key.ts'
import { limits } from '../page/limits.ts'
import type { Identity } from '../page/page.ts'
import type { Reason, Refusal } from '../report/reasons.ts'
import { digest, isSameSecret } from '../support/digest.ts'
import { asAnswer, asText } from './callbacks.ts'
import { findCredential, sortCookies, userOf } from './credentials.ts'
import type { Exchange } from './exchange.ts'
import type { Wanted } from './lookup.ts'
import { isReplayed } from './loopback.ts'

/** A request that may use the cache. */
export interface Visit extends Wanted {
  exchange: Exchange
  method: string
  url: string
  hasIgnoredParams: boolean
  /** Set only with `respectRequestDirectives`. */
  demands: Demands | undefined
  /** Whether the cache itself made the request. */
  isBackground: boolean
}

/** Decides whether a request may use the cache, and under which key. Throws what a callback throws. */
export function admit(settings: Settings, exchange: Exchange): Visit | Refusal {
  const { req, url, place } = exchange
  const method = req.method ?? 'GET'
  const mark = url.indexOf('?')
  const path = mark < 0 ? url : url.slice(0, mark)
  const reason = reasonToBypass(settings, exchange, method, path)
  if (reason) return { reason }

  const demands = settings.respectRequestDirectives ? demandsOf(req.headers) : undefined
  if (demands?.noStore) return { reason: 'request-no-store' }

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
  }
  const key = baseKeyOf(identity)
  if (key.length > limits.keyLength) return { reason: 'key-too-long' }

  const credential = identity.user === undefined ? findCredential(settings, exchange, cookies) : undefined
  if (credential && !credential.authorizationOnly && !anyRouteIsPublic()) return credential
  const hasIgnoredParams = query.length !== sentQuery.length
  return {
    exchange,
    method,
    url,
    identity,
    key,
    credential,
    headers: req.headers,
    place,
    hasIgnoredParams,
    demands,
    isBackground: isReplayed(req),
  }
}

function reasonToBypass(settings: Settings, exchange: Exchange, method: string, path: string): Reason | undefined {
  const { enabled, shouldCacheRequest } = settings
  const { req, url } = exchange
  if (enabled !== true && !(enabled && asAnswer('enabled', enabled(exchange.request)))) return 'disabled'
  if (!settings.methods.has(method)) return 'method'
  if (!path.startsWith('/')) return 'malformed-url'
  if (url.length > limits.keyLength) return 'key-too-long'
  if (req.headers.upgrade !== undefined && isUpgrade(req)) return 'upgrade'
  if (settings.isExcluded(path)) return 'excluded'
  if (settings.bypass && carriesSecret(req, settings.bypass)) return 'bypass-header'
  if (existingContext(req)?.refusal?.reason === 'opted-out') return 'opted-out'
  if (shouldCacheRequest && !asAnswer('shouldCacheRequest', shouldCacheRequest(exchange.request)))
    return 'request-vetoed'
  return undefined
}

function isUpgrade({ headers }: IncomingMessage): boolean {
  return tokens(headers.connection).includes('upgrade')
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
  const body = exchange.parsedBody()
  const type = mediaType(exchange.req.headers['content-type'])
  if (body === undefined || !exchange.req.readableEnded || type.startsWith('multipart/')) return undefined
  return digest(JSON.stringify([type, body instanceof Uint8Array ? digest(body) : body]))
}
