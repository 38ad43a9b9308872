import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { readUpTo } from '../../warm/streams.ts'

const MAX_BODY_SIZE = 256 * 1024

/** A request to the admin, from either framework. */
export interface Asked {
  req: IncomingMessage
  res: ServerResponse
  /** The framework's own `req` or `ctx`. */
  request: object
  /** Below the mount point, if the framework has taken that off. */
  url: string
  /** What a body parser above has read. */
  parsedBody: unknown
}

export interface Reply {
  status?: number
  type: string
  headers?: OutgoingHttpHeaders
  /** The whole text, or a function that writes it in pieces. */
  body: string | ((write: (text: string) => void) => Promise<void>)
}

/** A request that is not carried out, with the status that says why. */
export class Refused extends Error {
  readonly status: number
  readonly headers: OutgoingHttpHeaders

  constructor(status: number, message: string, headers: OutgoingHttpHeaders = {}) {
    super(message)
    this.status = status
    this.headers = headers
  }
}

export const json = (value: unknown): Reply => ({ type: 'application/json', body: JSON.stringify(value) })

export async function writeReply(res: ServerResponse, { status = 200, type, headers, body }: Reply): Promise<void> {
  // CORS middleware above would let other sites read the answers.
  for (const name of res.getHeaderNames()) if (name.startsWith('access-control-')) res.removeHeader(name)
  res.writeHead(status, {
    'Content-Type': `${type}; charset=utf-8`,
    // `no-transform` and the next header keep compression and nginx from holding progress back.
    'Cache-Control': 'no-store, no-transform',
    'X-Accel-Buffering': 'no',
    'Content-Security-Policy': "default-src 'none'; frame-ancestors 'none'",
    'Cross-Origin-Resource-Policy': 'same-origin',
    'Referrer-Policy': 'same-origin',
    'X-Content-Type-Options': 'nosniff',
    'X-Robots-Tag': 'noindex',
    ...headers,
  })
  if (typeof body !== 'string') await body((text) => res.write(text))
  res.end(typeof body === 'string' ? body : undefined)
}

/** What is past the limit is thrown away, and the connection kept for the refusal. */
function readBody(req: IncomingMessage): Promise<Buffer> {
  return readUpTo(req.iterator({ destroyOnReturn: false }), MAX_BODY_SIZE)
    .catch(() => Promise.reject(new Refused(400, 'The body was cut off.')))
    .finally(() => req.resume())
}

export async function readJson({ req, parsedBody }: Asked): Promise<unknown> {
  const closing = req.httpVersionMajor < 2 ? { Connection: 'close' } : {}
  const tooLarge = new Refused(413, `The body is larger than ${MAX_BODY_SIZE / 1024} KB.`, closing)
  if (Number(req.headers['content-length']) > MAX_BODY_SIZE) throw tooLarge
  const read = req.readableEnded ? undefined : await readBody(req)
  const body = read ?? parsedBody
  const text = typeof body === 'string' || Buffer.isBuffer(body) ? String(body) : (JSON.stringify(body) ?? '')
  if ((read ?? text).length > MAX_BODY_SIZE) throw tooLarge
  try {
    return JSON.parse(text)
  } catch {
    throw new Refused(400, 'The body is not JSON.')
  }
}
