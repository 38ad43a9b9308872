import type { IncomingMessage, ServerResponse } from 'node:http'
import { type Conditions, conditionsOf, isNotModified, requestedRange, type Validators } from '../http/conditional.ts'
import { joined } from '../http/headers.ts'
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
  if (!conditions || res.statusCode !== 200 || !isNotModified(conditions, validatorsOf(res))) return false
  setStatus(res, 304)
  for (const name of BODY_HEADERS) res.removeHeader(name)
  return true
}

export function addValidator(res: ServerResponse, { etag }: Page): void {
  if (etag && !res.hasHeader('etag')) res.setHeader('ETag', etag)
}

/** Fits a stored page to this request: whole, a range of it, or nothing. Its headers are on `res` already. */
export function negotiate({ method, headers }: IncomingMessage, res: ServerResponse, page: Page): Buffer | undefined {
  const { body } = page
  if (page.status === 204) return undefined
  addValidator(res, page)
  if (page.identity.method === 'GET' && answerConditions(res, conditionsOf(headers))) return undefined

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
