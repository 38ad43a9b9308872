import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http'
import { type Conditions, conditionsOf, isNotModified, requestedRange, type Validators } from '../http/conditional.ts'
import { encodedTag, SERVED_ENCODINGS, wantedEncodings } from '../http/encodings.ts'
import { joined } from '../http/headers.ts'
import { mergeVary } from '../http/vary.ts'
import type { Page } from '../page/page.ts'

const BODY_HEADERS = ['content-type', 'content-length', 'content-encoding', 'content-language', 'transfer-encoding']

function validatorsOf(res: ServerResponse): Validators {
  return { etag: joined(res.getHeader('etag')), lastModified: joined(res.getHeader('last-modified')) }
}

function setStatus(res: ServerResponse, status: number): void {
  res.statusCode = status
  // Node fills in the standard text when there is none.
  if (res.req.httpVersionMajor < 2) res.statusMessage = ''
}

/** Turns a 200 whose head has not left yet into a 304, if the visitor already has it. */
export function answerConditions(res: ServerResponse, conditions: Conditions | undefined): boolean {
  if (!conditions || res.statusCode !== 200) return false
  const validators = validatorsOf(res)
  // The visitor may hold any encoding of the page, and the 304 has to name that one.
  const tags = validators.etag ? SERVED_ENCODINGS.map((encoding) => encodedTag(validators.etag, encoding)) : []
  const etag = [validators.etag, ...tags].find((etag) => isNotModified(conditions, { ...validators, etag }))
  if (etag === undefined) return false
  if (etag) res.setHeader('ETag', etag)
  setStatus(res, 304)
  for (const name of BODY_HEADERS) res.removeHeader(name)
  return true
}

/** The headers that the cache adds to any response that is this page. */
export function addOwnHeaders(res: ServerResponse, { etag, compression }: Page): void {
  if (etag && !res.hasHeader('etag')) res.setHeader('ETag', etag)
  if (compression !== 'never') res.setHeader('Vary', mergeVary(res.getHeader('vary'), 'Accept-Encoding'))
}

/** The stored encoding that the client likes best. Ranges are served from the plain body. */
export function chooseEncoding(headers: IncomingHttpHeaders, { compression, encodings }: Page): string | undefined {
  if (compression === 'never' || headers.range !== undefined) return undefined
  for (const encoding of wantedEncodings(headers['accept-encoding'] as string | undefined)) {
    if (encodings[encoding]) return encoding
  }
  return undefined
}

/** Fits a stored page to this request: whole, a range of it, or nothing. Its headers are on `res` already. */
export function negotiate({ method, headers }: IncomingMessage, res: ServerResponse, page: Page): Buffer | undefined {
  if (page.status === 204) return undefined
  if (page.dynamic) {
    res.setHeader('Content-Length', page.body.length)
    return method === 'HEAD' ? undefined : page.body
  }
  addOwnHeaders(res, page)
  if (page.identity.method === 'GET' && answerConditions(res, conditionsOf(headers))) return undefined

  const encoding = res.hasHeader('content-encoding') ? undefined : chooseEncoding(headers, page)
  const body = (encoding && page.encodings[encoding]) || page.body
  if (encoding)
    res.setHeader('Content-Encoding', encoding).setHeader('ETag', encodedTag(validatorsOf(res).etag, encoding))

  const servesRanges = headers.range !== undefined && method === 'GET' && res.statusCode === 200
  const range =
    servesRanges && res.getHeader('accept-ranges') !== 'none'
      ? requestedRange(headers, body.length, validatorsOf(res))
      : undefined
  if (range === 'unsatisfiable') {
    setStatus(res, 416)
    for (const name of BODY_HEADERS) res.removeHeader(name)
    res.setHeader('Content-Range', `bytes */${body.length}`).setHeader('Content-Length', 0)
    return undefined
  }
  const part = range ? body.subarray(range.start, range.end + 1) : body
  if (range) {
    setStatus(res, 206)
    res.setHeader('Content-Range', `bytes ${range.start}-${range.end}/${body.length}`)
  }
  res.setHeader('Content-Length', part.length)
  return method === 'HEAD' || part.length === 0 ? undefined : part
}
