import type { IncomingHttpHeaders } from 'node:http'
import { type HeaderValue, joined, tokens, trimSpace } from './headers.ts'

/** Headers whose values mean the same in any case, and with any spacing around their separators. */
const CASELESS = new Set(['accept-encoding', 'accept-language', 'accept-charset'])
/** Headers that are not lists, so that a space after a comma is part of the value. */
const VERBATIM = new Set(['authorization', 'cookie', 'referer', 'user-agent'])

function tighten(text: string, separator: string): string {
  return text.split(separator).map(trimSpace).join(separator)
}

/** A request header's value as Vary compares it (RFC 9111 §4.1). Null when absent, which differs from empty. */
export function varyValue(headers: IncomingHttpHeaders, name: string): string | null {
  const value = Object.hasOwn(headers, name) ? headers[name] : undefined
  if (value === undefined) return null
  const text = joined(value)
  if (CASELESS.has(name)) return (/[ \t]/.test(text) ? tighten(tighten(text, ','), ';') : text).toLowerCase()
  return VERBATIM.has(name) || text.includes('"') || !text.includes(',') ? text : tighten(text, ',')
}

export function isUsableVaryField(name: string): boolean {
  return /^[!#$%&'+.^_`|~\w-]+$/.test(name)
}

export function mergeVary(first: HeaderValue | number | undefined, second: HeaderValue | undefined): string {
  if (first === undefined) return joined(second)
  const known = tokens(first)
  if (known.length === 0) return joined(second)
  const added = joined(second)
    .split(',')
    .map((name) => name.trim())
    .filter((name) => name && !known.includes(name.toLowerCase()))
  return [joined(first), ...added].join(', ')
}
