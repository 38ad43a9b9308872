import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { Http2ServerResponse } from 'node:http2'
import { setMethod } from '../support/objects.ts'

/*
 * Where HTTP/2's compatibility response differs from HTTP/1's. Two more differences need no code here: its `setHeader`
 * returns nothing, so calls never chain, and its `end(chunk)` passes the chunk to `write` again.
 */

export type Call = (this: ServerResponse, ...args: unknown[]) => unknown

export function streamOf(res: ServerResponse): Http2ServerResponse['stream'] | undefined {
  return res.req.httpVersionMajor < 2 ? undefined : (res as unknown as Http2ServerResponse).stream
}

/** HTTP/2 has no such text, and warns when it is touched. */
export function statusMessageOf(res: ServerResponse): string | undefined {
  return streamOf(res) ? undefined : res.statusMessage
}

/** Node fills in the standard text when there is none. */
export function setStatus(res: ServerResponse, status: number, message = ''): void {
  res.statusCode = status
  if (!streamOf(res)) res.statusMessage = message
}

/** Whether its `close` event is past. */
export function hasClosed(res: ServerResponse): boolean {
  return streamOf(res)?.destroyed ?? res.closed
}

export function isCutOff(res: ServerResponse): boolean {
  const stream = streamOf(res)
  return stream ? stream.closed || stream.destroyed : res.destroyed || res.socket?.destroyed === true
}

/**
 * Whether the app may write its body to what we have made a 304. On HTTP/2, and with this server option, it would get an
 * error.
 */
export function mayDropBody(res: ServerResponse): boolean {
  const server = (res.req.socket as { server?: { rejectNonStandardBodyWrites?: boolean } } | null)?.server
  return !streamOf(res) && !server?.rejectNonStandardBodyWrites
}

/** Bun has Node's `_storeHeader`, but its server does not call it. */
const CALLS_STORE_HEADER = process.versions.bun === undefined

/**
 * Middleware above the cache wrapped `writeHead` earlier, so its hooks (a session's Set-Cookie) run after ours, inside
 * the call that we pass on. This is the one point between the last of them and the wire. Node passes its own table of
 * headers there, so the listener can still change them.
 *
 * False where there is no such point: on some other runtimes, and on a stand-in such as a serverless adapter's.
 */
export function beforeFinalHead(res: ServerResponse, listener: () => void): boolean {
  const stream = streamOf(res)
  const name = stream ? 'respond' : '_storeHeader'
  const holder = (stream ?? res) as unknown as Record<typeof name, Call | undefined>
  const original = holder[name]
  if (!original || !(stream || CALLS_STORE_HEADER)) return false
  // HTTP/1 makes that table only when the first header is set.
  if (!stream && !res.hasHeader('cache-status')) {
    res.setHeader('cache-status', '')
    res.removeHeader('cache-status')
  }
  setMethod(holder, name, function (...args) {
    holder[name] = original
    listener()
    return original.apply(this, args)
  })
  return true
}

/** Declares the body's length, unless middleware has asked for chunks. Node throws at a length beside Trailer. */
export function setLength(res: ServerResponse, length: number): void {
  if (res.req.method === 'HEAD') res.removeHeader('trailer')
  if (res.hasHeader('trailer') || res.hasHeader('transfer-encoding')) {
    if (res.hasHeader('content-length')) res.removeHeader('content-length')
    return
  }
  res.setHeader('Content-Length', length)
  if (res.hasHeader('content-disposition') && !streamOf(res)) beforeFinalHead(res, () => putLengthLast(res))
}

/** If Node knows the length when it comes to Content-Disposition, it reads that as UTF-8, and spoils an é. */
function putLengthLast(res: ServerResponse & { _contentLength?: number | null }): void {
  const length = res.getHeader('content-length')
  if (length === undefined) return
  res._contentLength = null
  res.removeHeader('content-length')
  res.setHeader('Content-Length', length)
}

/** Puts `writeHead`'s arguments on the response, where they can be read and changed. */
export function applyHead(res: ServerResponse, [status, message, headers]: unknown[]): void {
  const given = headers ?? (typeof message === 'string' ? undefined : message)
  applyHeaders(res, given as OutgoingHttpHeaders | OutgoingHttpHeader[] | undefined)
  // Node takes '200' too.
  res.statusCode = (status as number) | 0
  if (typeof message === 'string') res.statusMessage = message
}

function applyHeaders(res: ServerResponse, headers: OutgoingHttpHeaders | OutgoingHttpHeader[] | undefined): void {
  if (!Array.isArray(headers)) {
    for (const [name, value] of Object.entries(headers ?? {})) if (name) res.setHeader(name, value as string)
    return
  }
  const flat = (Array.isArray(headers[0]) ? headers.flat() : headers) as string[]
  for (let at = 0; at < flat.length; at += 2) res.removeHeader(flat[at] as string)
  for (let at = 0; at < flat.length; at += 2) {
    const value = flat[at + 1] as string | string[]
    // Node would append the next line of that name to the app's own array.
    res.appendHeader(flat[at] as string, Array.isArray(value) ? [...value] : value)
  }
}
