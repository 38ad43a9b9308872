import type { IncomingHttpHeaders } from 'node:http'
import fresh from 'fresh'
import parseRange from 'range-parser'
import { parseHttpDate } from './date.ts'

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

/** False if either is not an HTTP date. */
function isUnchangedSince(lastModified: string, since: string): boolean {
  const now = Date.now()
  return parseHttpDate(lastModified, now) <= parseHttpDate(since, now)
}

/**
 * RFC 9110 §13.2.2. `fresh` is given only the ETags: it would heed a request's `no-cache`, read `2029` as a date and read
 * an asctime date in the local zone. It also splits at a comma within an ETag, hence the plain comparison first.
 */
export function isNotModified(conditions: Conditions, { etag, lastModified }: Validators): boolean {
  const { 'if-none-match': noneMatch, 'if-modified-since': since } = conditions
  if (noneMatch) return noneMatch === etag || fresh({ 'if-none-match': noneMatch }, { etag })
  if (noneMatch !== undefined || !since || !lastModified) return false
  return since === lastModified || isUnchangedSince(lastModified, since)
}

/** A Last-Modified tells one version from the next only if its second was over at `date` (RFC 9110 §8.8.2.2). */
export function isStrongDate(lastModified: string, date: string): boolean {
  const now = Date.now()
  return parseHttpDate(lastModified, now) < parseHttpDate(date, now)
}

/**
 * Whether the part that the client already has is of this very body. If-Range needs a strong match (RFC 9110 §13.1.5).
 * The 412 for the other two is the origin's to give (RFC 9111 §4.3.2), but a range that fails them would corrupt a download.
 */
function isSameBody(headers: IncomingHttpHeaders, { etag, lastModified }: Validators): boolean {
  const { 'if-range': ifRange, 'if-match': match, 'if-unmodified-since': since } = headers
  const isStrongMatch = (tag: string): boolean => tag === etag && tag.startsWith('"')
  if (ifRange !== undefined && !isStrongMatch(String(ifRange)) && !(ifRange && ifRange === lastModified)) return false
  if (match !== undefined) return match === '*' || (match.match(/(?:W\/)?"[^"]*"/g) ?? []).some(isStrongMatch)
  return since === undefined || isUnchangedSince(lastModified, since)
}

/** The one range to send. Undefined means the whole body, which is a correct answer to any Range (RFC 9110 §14.2). */
export function requestedRange(
  headers: IncomingHttpHeaders,
  length: number,
  validators: Validators,
): { start: number; end: number } | 'unsatisfiable' | undefined {
  const [, first, last] = /^bytes=[ \t]*(\d*)-(\d*)$/i.exec(headers.range ?? '') ?? []
  if (!(first || last) || !isSameBody(headers, validators)) return undefined
  if (first ? last && Number(last) < Number(first) : Number(last) > length) return undefined
  const ranges = parseRange(length, `bytes=${first}-${last}`)
  return typeof ranges === 'number' ? 'unsatisfiable' : ranges[0]
}
