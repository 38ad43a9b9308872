import type { ServerResponse } from 'node:http'
import type { Http2ServerResponse } from 'node:http2'
import { setMethod } from '../support/set-method.ts'

/*
 * Where HTTP/2's compatibility response differs from HTTP/1's. Two more differences need no code here: its `setHeader`
 * returns nothing, so calls never chain, and its `end(chunk)` passes the chunk to `write`, past any patches.
 */

export type Call = (this: ServerResponse, ...args: unknown[]) => unknown

function streamOf(res: ServerResponse): Http2ServerResponse['stream'] | undefined {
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

/**
 * Middleware above the cache wrapped `writeHead` earlier, so its hooks (a session's Set-Cookie) run after ours, inside
 * the call that we pass on. This is the one point between the last of them and the wire. Node passes its own table of
 * headers there, so the listener can still change them.
 */
export function beforeFinalHead(res: ServerResponse, listener: () => void): void {
  const stream = streamOf(res)
  const name = stream ? 'respond' : '_storeHeader'
  const holder = (stream ?? res) as unknown as Record<typeof name, Call | undefined>
  const original = holder[name]
  // A stand-in for a response, such as a serverless adapter's, may have neither.
  if (!original) {
    listener()
    return
  }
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
}
