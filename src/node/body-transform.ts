import type { EventEmitter } from 'node:events'
import type { ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import { encodingIn } from '../http/encodings.ts'
import { ignore } from '../support/awaitable.ts'
import { actAsEnded, deferDestroy } from './held-response.ts'
import type { Call } from './protocol.ts'

/** One pass over a body on its way out, which replaces its markers. */
export interface BodyTransform {
  createStream(encoding: string | undefined): Duplex
  /** Whether markers have been handed out for it, or may yet be if the body `isOpen` and has no declared length. */
  mayHoldMarkers(isOpen: boolean): boolean
  /** Whether they were all replaced before the body was written, as Koa allows. */
  isApplied(): boolean
  markApplied(): void
  /** Called with the head still unsent, if the body may hold markers. */
  prepareHead(): void
}

/** The interceptor's last step. It writes through a transform if the body may hold markers, and else straight on. */
export class TransformedBody {
  readonly #res: ServerResponse
  readonly #transform: BodyTransform
  readonly #next: Record<'write' | 'end', Call>
  readonly #listen: ServerResponse['on']
  #stream: Duplex | undefined
  #isBlocked = false
  #isEnding = false

  constructor(res: ServerResponse, transform: BodyTransform, next: Record<'write' | 'end', Call>) {
    this.#res = res
    this.#transform = transform
    this.#next = next
    this.#listen = res.on.bind(res)
    // Registered before any writer's, so that a writer who is woken finds the way clear.
    res.on('drain', () => {
      this.#isBlocked = false
    })
    // Added late, it sits before any compression, which then has not touched the bytes whatever the header says.
    if (res.headersSent && !res.hasHeader('content-length') && !transform.isApplied()) this.#start(undefined)
  }

  head(): void {
    const [res, transform] = [this.#res, this.#transform]
    if (!transform.mayHoldMarkers(!this.#isEnding)) return
    transform.prepareHead()
    if (res.statusCode === 204 || res.statusCode === 304 || transform.isApplied()) return
    res.removeHeader('content-length')
    if (res.req.method !== 'HEAD') this.#start(encodingIn(res.getHeader('content-encoding')))
  }

  write(args: unknown[]): unknown {
    const res = this.#res
    if (!res.headersSent) res.writeHead(res.statusCode)
    if (!this.#stream) return this.#next.write.apply(res, args)
    // A slow hole holds the writer back just as a slow visitor does.
    return !this.#isEnding && Reflect.apply(this.#stream.write, this.#stream, args) && !this.#isBlocked
  }

  end(args: unknown[]): unknown {
    const [res, transform] = [this.#res, this.#transform]
    if (this.#isEnding && this.#stream) return res
    this.#isEnding = true
    if (!res.headersSent && transform.mayHoldMarkers(false) && !transform.isApplied()) res.writeHead(res.statusCode)
    if (!this.#stream) return this.#next.end.apply(res, args)
    if (typeof args.at(-1) === 'function') res.once('finish', args.pop() as () => void)
    const allowDestroy = deferDestroy(res)
    this.#stream.prependOnceListener('end', actAsEnded(res)).once('end', allowDestroy).once('close', allowDestroy)
    Reflect.apply(this.#stream.end, this.#stream, args)
    return res
  }

  #start(encoding: string | undefined): void {
    const res = this.#res
    const stream = this.#transform.createStream(encoding)
    let drains: EventEmitter | undefined
    this.#stream = stream
    stream.on('data', (chunk: Buffer) => {
      if (chunk.length > 0 && this.#next.write.call(res, chunk) === false) this.#isBlocked = true
    })
    stream.on('drain', () => {
      // Compression above moves `drain` listeners to its own stream, and returns that stream from `on`.
      drains ??= this.#listen('drain', ignore)
      if (!this.#isBlocked) drains.emit('drain')
    })
    stream.on('end', () => {
      this.#stream = undefined
      this.#next.end.call(res)
    })
    stream.on('error', (error) => res.destroy(error))
    res.once('close', () => stream.destroy())
  }
}
