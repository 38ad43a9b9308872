import type { IncomingMessage } from 'node:http'
import type { TLSSocket } from 'node:tls'
import { splitCookies } from '../http/cookies.ts'
import type { Settings } from '../options/settings.ts'
import type { Audience } from '../page/page.ts'
import type { Refusal } from '../report/reasons.ts'
import { badInput } from '../support/errors.ts'
import type { Exchange } from './exchange.ts'

/** Something in a request that may identify its visitor. */
export interface Credential extends Refusal {
  /** The Authorization header is the only one, so the exception of RFC 9111 §3.5 can apply. */
  authorizationOnly?: true
}

export interface SortedCookies {
  /** The values of `cookies.vary`. */
  keyed: Record<string, string> | undefined
  /** The first cookie that is neither keyed nor ignored. */
  unknown: string | undefined
}

const NO_COOKIES: SortedCookies = { keyed: undefined, unknown: undefined }

export function sortCookies(settings: Settings, header: string | undefined): SortedCookies {
  if (!header) return NO_COOKIES
  const keyed = new Map<string, string>()
  let unknown: string | undefined
  for (const [name, value] of splitCookies(header)) {
    // Parsers differ on which of a repeated cookie's values counts, so the key holds them all.
    if (settings.isVaryCookie(name)) keyed.set(name, keyed.has(name) ? `${keyed.get(name)};${value}` : value)
    else if (!settings.isIgnoredCookie(name)) unknown ??= name
  }
  return {
    keyed: keyed.size > 0 ? Object.fromEntries([...keyed].sort(([a], [b]) => (a < b ? -1 : 1))) : undefined,
    unknown,
  }
}

export function findCredential(settings: Settings, exchange: Exchange, cookies: SortedCookies): Credential | undefined {
  if (cookies.unknown !== undefined) return { reason: 'cookie', note: cookies.unknown }
  const { headers } = exchange.req
  for (const name in headers) {
    if (name !== 'authorization' && settings.credentialHeaders.has(name)) return { reason: 'authorization', note: name }
  }
  if (hasClientCertificate(exchange.req)) return { reason: 'client-certificate' }
  if (exchange.hasUser()) return { reason: 'user' }
  if (headers.authorization === undefined) return undefined
  return { reason: 'authorization', note: 'authorization', authorizationOnly: true }
}

function hasClientCertificate(req: IncomingMessage): boolean {
  const socket = req.socket as TLSSocket | null
  return socket?.encrypted === true && socket.getPeerCertificate?.()?.raw !== undefined
}

export function admits(audience: Audience, credential: Credential | undefined): boolean {
  return !credential || audience === 'anyone' || (audience === 'authorized' && credential.authorizationOnly === true)
}

/** What the `user` option says. An object would print the same for every visitor, so only text and numbers pass. */
export function userOf(settings: Settings, request: object): string | undefined {
  const user = settings.user?.(request)
  if (user === undefined || user === null || user === '' || user === false) return undefined
  if (typeof user === 'string' || typeof user === 'bigint' || Number.isFinite(user)) return String(user)
  throw badInput('the result of user()', 'text, a number or undefined', user)
}
