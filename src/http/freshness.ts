import type { HeaderValues } from '../types.ts'
import { type Directives, deltaOf, parseCacheControl } from './cache-control.ts'
import { parseHttpDate } from './date.ts'
import { joined } from './headers.ts'

/** What a response says about its own lifetime. Times are milliseconds. */
export interface Freshness {
  directives: Directives
  /** Undefined when it declares none. */
  lifetime: number | undefined
  /** How old it already is. */
  age: number
}

export function readFreshness(headers: HeaderValues, now: number): Freshness {
  const targeted = targetedDirectives(headers)
  const directives = targeted ?? parseCacheControl(headers['cache-control'])
  const sent = parseHttpDate(headers.date, now)
  const date = Number.isNaN(sent) ? now : sent
  const maxAge = deltaOf(directives.get('s-maxage') ?? directives.get('max-age'))
  // An Expires that cannot be read means "already expired" (RFC 9111 §5.3).
  const expires =
    targeted || headers.expires === undefined ? undefined : Math.max(0, parseHttpDate(headers.expires, now) - date || 0)
  // Date has whole seconds, so less than one of apparent age is rounding (§4.2.3).
  const apparentAge = Math.floor((now - date) / 1000) * 1000
  return { directives, lifetime: maxAge ?? expires, age: Math.max(apparentAge, declaredAge(headers)) }
}

/** The first member counts, and an invalid one is ignored (RFC 9111 §5.1). */
function declaredAge(headers: HeaderValues): number {
  return deltaOf(joined(headers.age).split(',', 1)[0]?.trim()) ?? 0
}

// No character may fit two neighbouring parts, or a header that fails to match takes exponential time (RFC 8941 §3.2).
const STRING = String.raw`"(?:[^"\\]|\\.)*"`
const PAIR = String.raw`[a-z*][a-z\d_.*-]*(?:=(?:${STRING}|[^\s",;]+))?`
const PARAMETER = `; *${PAIR}`
const STRING_OR_PARAMETER = new RegExp(`(${STRING})|${PARAMETER}`, 'g')
const DICTIONARY_MEMBER = `${PAIR}(?:${PARAMETER})*`
const DICTIONARY = new RegExp(String.raw`^${DICTIONARY_MEMBER}(?:[ \t]*,[ \t]*${DICTIONARY_MEMBER})*$`)

/** A valid CDN-Cache-Control replaces Cache-Control and Expires; an invalid one is ignored (RFC 9213 §2.1, §2.2). */
function targetedDirectives(headers: HeaderValues): Directives | undefined {
  const header = joined(headers['cdn-cache-control']).trim()
  if (!DICTIONARY.test(header) || /(?:^|,)[ \t]*(?:max-age|s-maxage)="/.test(header)) return undefined
  return parseCacheControl(header.replace(STRING_OR_PARAMETER, '$1'))
}

const HEURISTICALLY_CACHEABLE = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501])

/** Whether RFC 9111 §3 lets a cache store a response with this status. */
export function isStorableStatus(status: number, { directives, lifetime }: Freshness): boolean {
  return HEURISTICALLY_CACHEABLE.has(status) || lifetime !== undefined || directives.has('public')
}

/** RFC 9111 §3.5, tightened: `public, max-age=0` is only what static file servers say by default. */
export function isSharedDespiteAuthorization({ directives, lifetime = 0 }: Freshness): boolean {
  return lifetime > 0 && ['public', 's-maxage', 'must-revalidate'].some((name) => directives.has(name))
}
