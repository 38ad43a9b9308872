import type { OutgoingHttpHeaders } from 'node:http'
import type { TLSSocket } from 'node:tls'
import { splitCookies } from '../http/cookies.ts'
import { hopByHop } from '../http/headers.ts'
import { joinTarget } from '../http/url.ts'
import type { Settings } from '../options/settings.ts'
import type { Visit } from './admit.ts'
import { type Replay, serverListener } from './loopback.ts'

/** Headers that would turn the answer into something less than the whole page, or that belong to one request. */
const NOT_REPLAYED = /^(:|if-|content-|(range|expect|referer|cache-control|pragma|cookie|x-request-id|traceparent)$)/

/** The request with which to render a visit's page again. */
export function replayOf(settings: Settings, visit: Visit): Replay | undefined {
  const { exchange, identity } = visit
  const listener = serverListener(exchange.req) ?? exchange.app()
  if (!listener || identity.method !== 'GET') return undefined
  const { encrypted, remoteAddress, remoteFamily, localAddress, localPort } = exchange.req.socket as TLSSocket
  return {
    listener,
    target: joinTarget(identity),
    headers: headersOf(settings, visit),
    connection: { encrypted, remoteAddress, remoteFamily, localAddress, localPort },
  }
}

/** The visitor's headers less the credentials, except for a page kept under `user`, which is rendered as its owner. */
function headersOf(settings: Settings, { exchange, identity }: Visit): OutgoingHttpHeaders {
  const sent = exchange.req.headers
  const isOwner = identity.user !== undefined
  const headers = Object.entries(sent).filter(
    ([name]) => !NOT_REPLAYED.test(name) && !hopByHop.has(name) && (isOwner || !settings.credentialHeaders.has(name)),
  )
  const keyMayReadCookies = (settings.suffix ?? settings.key) !== undefined
  const cookies = splitCookies(sent.cookie ?? '').filter(
    ([name]) => isOwner || settings.isVaryCookie(name) || (keyMayReadCookies && settings.isIgnoredCookie(name)),
  )
  if (cookies.length > 0) headers.push(['cookie', cookies.map((cookie) => cookie.join('=')).join('; ')])
  if (sent[':authority']) headers.push(['host', sent[':authority']])
  return Object.fromEntries(headers)
}
