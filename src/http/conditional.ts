import type { IncomingHttpHeaders } from 'node:http'
import fresh from 'fresh'
import parseRange from 'range-parser'

export interface Validators {
  etag: string
  lastModified: string
}

export type Conditions = Pick<IncomingHttpHeaders, 'if-none-match' | 'if-modified-since'>

export function conditionsOf(headers: IncomingHttpHeaders): Conditions | undefined {
  const { 'if-none-match': noneMatch, 'if-modified-since': modifiedSince } = headers
  if (noneMatch === undefined && modifiedSince === undefined) return undefined
  return {
    ...(noneMatch !== undefined && { 'if-none-match': noneMatch }),
    ...(modifiedSince !== undefined && { 'if-modified-since': modifiedSince }),
  }
}

/** RFC 9111 §4.3.2. Only the conditions are passed on, since a request's `no-cache` has no bearing on them. */
export function isNotModified(conditions: Conditions, { etag, lastModified }: Validators): boolean {
  return fresh(conditions, { etag, 'last-modified': lastModified })
}

/** If-Range needs a strong match (RFC 9110 §13.1.5). */
function isCurrent(ifRange: string, { etag, lastModified }: Validators): boolean {
  return ifRange.startsWith('"') ? ifRange === etag : ifRange === lastModified
}

/** The one range to send. Undefined means the whole body, which is a correct answer to any Range (RFC 9110 §14.2). */
export function requestedRange(
  { range, 'if-range': ifRange }: IncomingHttpHeaders,
  length: number,
  validators: Validators,
): { start: number; end: number } | 'unsatisfiable' | undefined {
  const [, first, last] = /^bytes=[ \t]*(\d*)-(\d*)$/i.exec(range ?? '') ?? []
  if (!(first || last) || (ifRange !== undefined && !isCurrent(String(ifRange), validators))) return undefined
  if (first ? last && Number(last) < Number(first) : Number(last) > length) return undefined
  const ranges = parseRange(length, `bytes=${first}-${last}`)
  return typeof ranges === 'number' ? 'unsatisfiable' : ranges[0]
}
