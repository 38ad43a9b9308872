import type { ServerResponse } from 'node:http'
import type { HeaderValues } from '../types.ts'

export type HeaderValue = string | string[]

/** A header's lines as one comma-separated text (RFC 9110 §5.3). */
export function joined(value: HeaderValue | number | undefined): string {
  return Array.isArray(value) ? value.join(', ') : String(value ?? '')
}

function isSpace(code: number): boolean {
  return code === 0x20 || code === 0x09
}

/** Drops spaces and tabs at the ends (RFC 9110 §5.6.3). `trim` would also drop byte A0, which the app reads as data. */
export function trimSpace(text: string): string {
  let start = 0
  let end = text.length
  while (start < end && isSpace(text.charCodeAt(start))) start++
  while (end > start && isSpace(text.charCodeAt(end - 1))) end--
  return text.slice(start, end)
}

/** The members of a comma-separated list of tokens, in lower case. */
export function tokens(value: HeaderValue | number | undefined): string[] {
  if (value === undefined) return []
  return joined(value)
    .toLowerCase()
    .split(',')
    .map((token) => token.trim())
    .filter(Boolean)
}

/** A copy of the headers set so far, by lower-case name. */
export function readHeaders(res: ServerResponse): HeaderValues {
  const headers = res.getHeaders()
  for (const name in headers) {
    const value = headers[name]
    if (typeof value !== 'string') headers[name] = Array.isArray(value) ? value.map(String) : String(value)
  }
  return headers as HeaderValues
}

export function lowerCaseNames<Value>(headers: Record<string, Value>): Record<string, Value> {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]))
}

export function mediaType(contentType: HeaderValue | number | undefined): string {
  return (joined(contentType).split(';', 1)[0] ?? '').trim().toLowerCase()
}

/** Headers about one connection, which a cache must not store (RFC 9111 §3.1). */
export const hopByHop: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
])
