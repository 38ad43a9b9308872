import type { IncomingHttpHeaders } from 'node:http'
import type { TLSSocket } from 'node:tls'
import { forbids, parseCacheControl } from '../../http/cache-control.ts'
import { setCookieNames, splitCookies } from '../../http/cookies.ts'
import { type Freshness, isSharedDespiteAuthorization } from '../../http/freshness.ts'
import { type HeaderValues, joined } from '../../http/headers.ts'
import { isShownName } from '../../http/hide-query.ts'
import type { Exchange } from '../../model/exchange.ts'
import type { Audience, Identity, Page } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import { credentialParams, pagingParams, tenantHeaders } from '../../options/defaults.ts'
import { nameMatcher } from '../../options/patterns.ts'
import type { Settings } from '../../options/settings.ts'
import { badInput } from '../../support/errors.ts'
import { isIgnored } from '../../tracking/inputs/notes.ts'
import type { RouteSettings } from '../../tracking/render-state.ts'

/*
 * Whose page it is. A request may carry a credential, a page has an audience, and `admits` says whether the two go
 * together. The `user` option instead gives a visitor pages of their own.
 */

/** Something in a request that may identify its visitor. */
export interface Credential extends Refusal {
  /** The Authorization header is the only one, so the exception of RFC 9111 §3.5 can apply. */
  authorizationOnly?: true
}

interface SortedCookies {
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

const TENANT_HEADERS: ReadonlySet<string> = new Set(tenantHeaders)

/** The tenant headers that go in the key. One that the app has named as a credential stays out, like any other. */
export function tenantOf(settings: Settings, headers: IncomingHttpHeaders): Identity['tenant'] {
  let names: string[] | undefined
  for (const name in headers) {
    if (!TENANT_HEADERS.has(name) || headers[name] === undefined) continue
    if (settings.credentialHeaders.has(name) || isIgnored(settings, `header:${name}`, name)) continue
    names ??= []
    names.push(name)
  }
  return names && Object.fromEntries(names.sort().map((name) => [name, joined(headers[name])]))
}

const [isCredentialParam, isPagingParam] = [nameMatcher(credentialParams), nameMatcher(pagingParams)]

/** A page that a token has opened must close again when the token is revoked, which the cache would never hear of. */
export function credentialInQuery(query: string): Credential | undefined {
  for (const name of new URLSearchParams(query).keys()) {
    const folded = name.toLowerCase().replace(/[-_[\]]/g, '')
    if (isCredentialParam(folded) && !isPagingParam(folded))
      return { reason: 'query-credential', note: isShownName(name, query) ? name : undefined }
  }
  return undefined
}

/** The first credential in a request. Undefined for a visitor whom `user` has named. */
export function findCredential(
  settings: Settings,
  exchange: Exchange,
  { user, query }: Identity,
  cookies: SortedCookies,
): Credential | undefined {
  if (user !== undefined) return undefined
  const inQuery = query && credentialInQuery(query)
  if (inQuery) return inQuery
  if (cookies.unknown !== undefined) return { reason: 'cookie', note: cookies.unknown }
  const { headers } = exchange.req
  for (const name in headers) {
    if (name !== 'authorization' && settings.credentialHeaders.has(name)) return { reason: 'authorization', note: name }
  }
  const socket = exchange.req.socket as TLSSocket | null
  if (socket?.encrypted === true && socket.getPeerCertificate?.()?.raw !== undefined)
    return { reason: 'client-certificate' }
  if (exchange.hasUser()) return { reason: 'user' }
  if (headers.authorization === undefined) return undefined
  return { reason: 'authorization', note: 'authorization', authorizationOnly: true }
}

export function admits(audience: Audience, credential: Credential | undefined): boolean {
  return !credential || audience === 'anyone' || (audience === 'authorized' && credential.authorizationOnly === true)
}

/** Whether a page could admit this visitor, before its headers are known. */
export function mayBeAdmitted(credential: Credential | undefined, isPublic: boolean | undefined): boolean {
  return admits(isPublic ? 'anyone' : 'authorized', credential)
}

/** Whether the coming page is known to admit this visitor: the old one did, or its route is public. */
export function isKnownToAdmit(
  credential: Credential | undefined,
  old: Page | undefined,
  route?: RouteSettings,
): boolean {
  return !credential || old !== undefined || route?.public === true
}

export function audienceOf(route: RouteSettings, freshness: Freshness): Audience {
  if (route.public) return 'anyone'
  return isSharedDespiteAuthorization(freshness) ? 'authorized' : 'anonymous'
}

/** What the `user` option says. An object would print the same for every visitor, so only text and numbers pass. */
export function userOf(settings: Settings, request: object): string | undefined {
  const user = settings.user?.(request)
  if (user === undefined || user === null || user === '' || user === false) return undefined
  if (typeof user === 'string' || typeof user === 'bigint' || Number.isFinite(user)) return String(user)
  throw badInput('the result of user()', 'text, a number or undefined', user)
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

/** Whether the visitor turned out to be someone else than the key says. Authentication may sit below the cache. */
export function checkVisitor(
  settings: Settings,
  { exchange, identity }: { exchange: Exchange; identity: Identity },
  audience: Audience,
): Refusal | undefined {
  if (audience === 'anyone') return undefined
  const isStranger = userOf(settings, exchange.request) !== identity.user
  return isStranger || (identity.user === undefined && exchange.hasUser()) ? { reason: 'user' } : undefined
}

/** Whether a page may hold what its render read of the visitor: it is one user's, or its route says that it is public. */
export function isVisitorKnown({ user }: Identity, audience: Audience): boolean {
  return audience === 'anyone' || user !== undefined
}
