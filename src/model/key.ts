import type { IncomingHttpHeaders, IncomingMessage } from 'node:http'
import type { TLSSocket } from 'node:tls'
import { joined, varyValue } from '../http/headers.ts'
import { foldHost, joinTarget } from '../http/url.ts'
import { digest } from '../support/bytes.ts'
import type { Identity } from './page.ts'

/*
 * A key is lines: origin, target, then the JSON of any further parts and of the Vary values. HTTP allows no line break
 * in a header or target and JSON escapes them, so no part can pass for another.
 */

/** The origin of a page that was `put` without a host, or keyed by the `key` option. */
export const ANY_ORIGIN = '*'

/** The method in a fragment's identity. No request can have it. */
export const FRAGMENT = '(fragment)'

/** The field on which a page varies when middleware above the cache rewrites its URL. No request has such a header. */
export const REWRITTEN = ':rewritten'

/** Whether a field that a page varies on is an input, such as `header:user-agent`. No header's name has a colon within it. */
export function isInput(field: string): boolean {
  return field.indexOf(':') > 0
}

export function splitInput(input: string): [kind: string, name: string] {
  const colon = input.indexOf(':')
  return [input.slice(0, colon), input.slice(colon + 1)]
}

export function inputsOf(vary: Record<string, unknown>): string[] {
  return Object.keys(vary).filter(isInput)
}

export function originOf({ headers, socket }: IncomingMessage): string {
  const scheme = (socket as TLSSocket | null)?.encrypted ? 'https://' : 'http://'
  const direct = scheme + (headers[':authority'] ?? headers.host ?? '')
  const { 'x-forwarded-host': host, 'x-forwarded-proto': proto, forwarded } = headers
  if (host === undefined && proto === undefined && forwarded === undefined) return direct
  const forwarding = `\r${joined(host)}\r${joined(proto)}\r${withoutAddresses(forwarded ?? '')}`
  return forwarding.length > 3 ? direct + forwarding : direct
}

/**
 * Whether a framework could find another host or scheme in the request than `originOf` does. Fastify prefers Host to
 * `:authority`, and Hono believes `:scheme` and joins repeated Host lines, of which Node keeps the first.
 */
export function hasAmbiguousOrigin({ headers, rawHeaders, socket }: IncomingMessage, ignoresScheme = false): boolean {
  const { host, forwarded, ':authority': authority, ':scheme': scheme } = headers
  if (authority !== undefined && host !== undefined && authority !== host) return true
  if (scheme !== undefined && !ignoresScheme && scheme !== ((socket as TLSSocket | null)?.encrypted ? 'https' : 'http'))
    return true
  if (forwarded?.split(/[;,]/).some(hidesOriginInAddress)) return true
  let hosts = 0
  // A mock of a request may have no raw headers.
  for (let at = 0; at < (rawHeaders?.length ?? 0); at += 2) {
    const name = rawHeaders[at] as string
    if (name.length === 4 && (name === 'Host' || name.toLowerCase() === 'host')) hosts++
  }
  return hosts > 1
}

/** A lenient parser finds a host in `for=x host=y`, all of which `withoutAddresses` drops. */
function hidesOriginInAddress(pair: string): boolean {
  return /(for|by)=/i.test(pair) && /(host|proto)\s*=/i.test(pair)
}

/** A Forwarded header less its `for` and `by`, which differ for each visitor. */
function withoutAddresses(forwarded: string): string {
  return /host|proto/i.test(forwarded) ? forwarded.replace(/(^|[;,\s])(?:for|by)=[^;,]*/gi, '$1') : ''
}

/** Each host that an origin names, the one that the visitor typed first. */
export function hostsOf(origin: string): string[] {
  if (origin === ANY_ORIGIN) return []
  const [direct = '', forwardedHost = '', , forwarded = ''] = origin.split('\r')
  const standard = [...forwarded.matchAll(/host="?([^";,]+)/gi)].map((match) => match[1] ?? '')
  return [...forwardedHost.split(','), ...standard, direct.replace(/^https?:\/\//, '')].map(foldHost).filter(Boolean)
}

/** The scheme that the visitor used. */
export function schemeOf(origin: string): string {
  const [direct = '', , proto = '', forwarded = ''] = origin.split('\r')
  const stated = proto.split(',', 1)[0]?.trim() || /proto="?(\w+)/i.exec(forwarded)?.[1]
  return (stated ?? direct.slice(0, direct.indexOf(':'))).toLowerCase()
}

export function baseKeyOf(identity: Identity): string {
  const { origin, method, customKey, body, version, suffix, user, cookies, tenant } = identity
  const place =
    customKey === undefined ? `${origin}\n${joinTarget(identity)}` : `${ANY_ORIGIN}\n${JSON.stringify(customKey)}`
  if (method === 'GET' && (version ?? suffix ?? user ?? cookies ?? tenant) === undefined) return place
  const parts = [method, body, version, suffix, user, cookies]
  // A key with no tenant is spelt as every release spells it.
  return `${place}\n${JSON.stringify(tenant ? [...parts, tenant] : parts)}`
}

export function onAnyOrigin(key: string): string {
  return ANY_ORIGIN + key.slice(key.indexOf('\n'))
}

/** The values that choose a variant. Credentials and long values are kept only as digests. */
export function varyValuesOf(
  fields: readonly string[],
  headers: IncomingHttpHeaders,
  credentialHeaders: ReadonlySet<string>,
): Record<string, string | null> {
  const values: Record<string, string | null> = {}
  for (const name of fields) {
    const value = varyValue(headers, name)
    const hidden = value !== null && (value.length > 256 || name === 'cookie' || credentialHeaders.has(name))
    values[name] = hidden ? `\n${digest(value)}` : value
  }
  return values
}

/** What a variant adds to its base key. */
export function memberOf(vary: Record<string, string | null>): string {
  const text = JSON.stringify(vary)
  return text === '{}' ? '' : `\n${text}`
}
