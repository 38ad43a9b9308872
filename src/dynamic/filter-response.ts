import type { EventEmitter } from 'node:events'
import type { ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import { beforeHead } from '../flow/tap.ts'
import { encodingIn } from '../http/encodings.ts'
import type { Call } from '../http/protocol.ts'
import { ignore } from '../support/awaitable.ts'
import { setMethod } from '../support/set-method.ts'
import { type Fill, fillingStream } from './filter.ts'

/** One pass over a body on its way out. */
export interface Stage {
  fill: Fill
  /** Whether markers have been handed out for it so far. */
  hasMarkers(): boolean
  /** Whether one may yet be, in a body that is still being written. */
  expectsMarkers(): boolean
  /** Called with the head still unsent, if the body will be filled. */
  prepareHead(): void
}

/** Passes what is written to a response through a stage, if it may hold markers. `isFilled`: an adapter has done so. */
export function filterResponse(res: ServerResponse, stage: Stage, isFilled: () => boolean): void {
  const patchable = res as unknown as Record<'write' | 'end', Call>
  const { write, end } = patchable
  const listen = res.on.bind(res)
  let stream: Duplex | undefined
  let drains: EventEmitter | undefined
  let isBlocked = false
  let isEnding = false
  let isFinishing = false

  const start = (encoding: string | undefined): void => {
    const filter = fillingStream(stage.fill, encoding)
    stream = filter
    filter.on('data', (chunk: Buffer) => {
      if (chunk.length > 0 && write.call(res, chunk) === false) isBlocked = true
    })
    filter.on('drain', () => {
      // Compression above moves `drain` listeners to its own stream, and returns that stream from `on`.
      drains ??= listen('drain', ignore)
      if (!isBlocked) drains.emit('drain')
    })
    filter.on('end', () => {
      isFinishing = true
      end.call(res)
    })
    filter.on('error', (error) => res.destroy(error))
    res.once('close', () => filter.destroy())
  }

  // Registered before any writer's, so that a writer who is woken finds the way clear.
  res.on('drain', () => {
    isBlocked = false
  })

  // Installed late, it sits before any compression, which then has not touched the bytes whatever the header says.
  if (res.headersSent) {
    if (!res.hasHeader('content-length') && !isFilled()) start(undefined)
  } else {
    beforeHead(res, () => {
      const hasBody = res.statusCode !== 204 && res.statusCode !== 304
      const mayHoldMore = !isEnding && !res.hasHeader('content-length') && stage.expectsMarkers()
      if (!(stage.hasMarkers() || mayHoldMore)) return
      stage.prepareHead()
      if (!hasBody || isFilled()) return
      res.removeHeader('content-length')
      if (res.req.method !== 'HEAD') start(encodingIn(res.getHeader('content-encoding')))
    })
  }

  setMethod(patchable, 'write', (...args) => {
    if (!res.headersSent) res.writeHead(res.statusCode)
    if (!stream || isFinishing) return write.apply(res, args)
    if (isEnding) return false
    // A slow hole holds the writer back just as a slow visitor does.
    return (stream.write as Call).apply(stream as never, args) && !isBlocked
  })
  setMethod(patchable, 'end', (...args) => {
    if (isEnding && stream) return res
    isEnding = true
    if (!res.headersSent && stage.hasMarkers() && !isFilled()) res.writeHead(res.statusCode)
    if (!stream) return end.apply(res, args)
    const callback = args.at(-1)
    if (typeof callback === 'function') res.once('finish', args.pop() as () => void)
    ;(stream.end as Call).apply(stream as never, args)
    return res
  })
}
