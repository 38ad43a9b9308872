import type { OutgoingHttpHeader, OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'
import { beforeFinalHead, type Call, isCutOff } from '../http/protocol.ts'
import { setMethod } from '../support/set-method.ts'

/** What passes through a response. */
export interface Observer {
  /** The headers as everything below this point has left them. */
  head(): void
  /** The headers after middleware above has had its say too. They can still be changed. */
  finalHead(): void
  /** The chunk belongs to the app again once this returns. */
  chunk(chunk: Uint8Array | string, encoding: BufferEncoding | undefined, last: boolean): void
  end(): void
  /** A stream has been piped into it. */
  source(stream: Readable): void
  /** The response was cut off, or its source was. */
  cut(): void
}

type Patchable = Record<'writeHead' | 'write' | 'end', Call>
type GivenHeaders = OutgoingHttpHeaders | OutgoingHttpHeader[]

/** Calls `listener` once, just before the head is written, with `writeHead`'s arguments already applied to `res`. */
export function beforeHead(res: ServerResponse, listener: () => void): void {
  const patchable = res as unknown as Patchable
  const { writeHead } = patchable
  let fired = false
  setMethod(patchable, 'writeHead', function (...args) {
    if (fired || this.headersSent) return writeHead.apply(this, args)
    applyHead(this, args)
    fired = true
    listener()
    return writeHead.call(this, this.statusCode)
  })
}

/** Puts `writeHead`'s arguments on the response, where they can be read and changed. */
export function applyHead(res: ServerResponse, [status, message, headers]: unknown[]): void {
  applyHeaders(res, (headers ?? (typeof message === 'string' ? undefined : message)) as GivenHeaders | undefined)
  res.statusCode = status as number
  if (typeof message === 'string') res.statusMessage = message
}

function applyHeaders(res: ServerResponse, headers: GivenHeaders | undefined): void {
  if (!Array.isArray(headers)) {
    for (const [name, value] of Object.entries(headers ?? {})) if (name) res.setHeader(name, value as string)
    return
  }
  const flat = (Array.isArray(headers[0]) ? headers.flat() : headers) as string[]
  for (let at = 0; at < flat.length; at += 2) res.removeHeader(flat[at] as string)
  for (let at = 0; at < flat.length; at += 2) res.appendHeader(flat[at] as string, flat[at + 1] as string)
}

/** Watches a response without changing its bytes, timing or backpressure. */
export function tap(res: ServerResponse, observer: Observer): void {
  const patchable = res as unknown as Patchable
  const { write, end } = patchable
  let ended = false
  let source: Readable | undefined

  const observe = ([chunk, encoding]: unknown[], last: boolean): void => {
    if (typeof chunk === 'string' || chunk instanceof Uint8Array) {
      observer.chunk(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined, last)
    } else if (chunk && typeof chunk !== 'function') observer.cut()
  }

  beforeHead(res, () => {
    observer.head()
    beforeFinalHead(res, () => observer.finalHead())
  })
  setMethod(patchable, 'write', function (...args) {
    if (!ended) observe(args, false)
    return write.apply(this, args)
  })
  setMethod(patchable, 'end', function (...args) {
    if (!ended) {
      ended = true
      if (isCutOff(this) || isUnfinished(source)) observer.cut()
      observe(args, true)
      observer.end()
    }
    return end.apply(this, args)
  })
  res.on('pipe', (piped: Readable) => {
    if (isUnfinished(source) && source?.destroyed) observer.cut()
    source = piped
    observer.source(piped)
  })
  res.once('close', () => observer.cut())
}

/** An app that catches its stream's error and calls `end()` sends what looks like a whole response. */
function isUnfinished(source: Readable | undefined): boolean {
  return source?.readableEnded === false
}
