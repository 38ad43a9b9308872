import type { ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'
import { clearTimeout, setTimeout } from 'node:timers'
import type { BodyForm } from '../model/page.ts'
import { type Awaitable, allOf } from '../support/awaitable.ts'
import { setMethod } from '../support/objects.ts'
import { type BodyTransform, TransformedBody } from './body-transform.ts'
import { actAsEnded, actAsSent, deferDestroy, headersSentError } from './held-response.ts'
import { applyHead, beforeFinalHead, type Call, hasClosed, isCutOff, statusMessageOf, streamOf } from './protocol.ts'

/*
 * The only place where a response's methods are replaced. What the app writes passes these steps, in this order:
 *
 *   1. fragments   Those that a template printed are put in. The first of them adds an interceptor with a `transform`
 *                  on the app's side, ahead of any compression below the cache.
 *   2. hold        The response waits for the cache, which may send another in its place.
 *   3. record      The `observer` sees the head and body that all visitors share.
 *   4. holes       The `transform` fills in what is this visitor's.
 *
 *   open ──► held ──► streaming ──► ended
 *     └───────────────────┘
 */

/** Puts another head on the response, and gives the body to send in place of the app's. */
export type Substitute = () => Buffer | undefined

/** Its methods run inside the app's own calls, so none may throw. */
export interface Observer {
  headerSet(name: string): void
  /** The headers as everything below this point has left them. */
  head(): void
  /**
   * The last moment at which the headers can be changed. If `isComplete`, middleware above has had its say too.
   * Otherwise `sentHead` follows.
   */
  finalHead(isComplete: boolean): void
  /** The headers have left, and are on the response as they went. */
  sentHead(): void
  /** The chunk belongs to the app again once this returns. */
  chunk(chunk: Uint8Array | string, encoding: BufferEncoding | undefined, last: boolean): void
  end(): void
  /** A stream has been piped into it. */
  source(stream: object): void
  /** The response was cut off or has trailers, or it has left and the runtime never showed its final headers. */
  refuse(refusal: { reason: 'incomplete' | 'trailers' | 'runtime' }): void
}

/** Where a body goes when the framework holds it, rather than writing it to the response. */
export interface BodySink {
  chunk(chunk: Uint8Array | string, last?: boolean): void
  end(): void
  cut(): void
}

/** An observer that a framework can also hand its response to, before middleware above the cache changes it. */
export interface BodyObserver extends Observer {
  /** Takes the head as it stands. Undefined if the app has already written to the response, or the body is not wanted. */
  divert(form: BodyForm, isStreamSent?: () => boolean): BodySink | undefined
}

export interface Handlers {
  /** Asked when the app begins its response, with status and headers on `res`. It must not reject. */
  hold?: ((isEnd: boolean) => Awaitable<Substitute | undefined>) | undefined
  observer?: Observer | undefined
  transform?: BodyTransform | undefined
  /** Called once, when the connection is finished with and so is the app. If that cannot be known, `isCertain` is false. */
  done?: ((isCertain: boolean) => void) | undefined
}

const OUTPUTS = ['writeHead', 'write', 'end', 'flushHeaders'] as const
type Output = (typeof OUTPUTS)[number]

/** How long after its visitor has left an app may still answer. */
const PATIENCE = 30_000

export function intercept(res: ServerResponse, handlers: Handlers): Interceptor {
  return new Interceptor(res, handlers)
}

const awaited = new WeakMap<ServerResponse, Promise<unknown>[]>()

/** Holds whatever the app writes next until `work`, which must not reject, has resolved. */
export function holdUntil(res: ServerResponse, work: Promise<unknown>): void {
  if (res.writableEnded || awaited.get(res)?.push(work)) return
  const all = [work]
  awaited.set(res, all)
  intercept(res, { hold: () => (awaited.delete(res) ? allOf(all) : undefined) })
}

export class Interceptor {
  readonly #res: ServerResponse
  readonly #handlers: Handlers
  #originals: Record<Output, Call> | undefined
  #state: 'open' | 'held' | 'streaming' | 'ended'
  /** What the app did while the response was held. */
  readonly #queue: [Output, unknown[]][] = []
  readonly #undo: (() => void)[] = []
  /** The app's output goes nowhere: it has ended a held response, or another was sent in its place. */
  #isDiscarding = false
  #hasHead: boolean
  /** What the observer has been shown. */
  #shown: 'nothing' | 'incomplete head' | 'final head' = 'nothing'
  #body: TransformedBody | undefined
  #source: Readable | undefined
  #hasReturned = false
  #isClosed = false
  #isDone = false
  #timer: NodeJS.Timeout | undefined

  constructor(res: ServerResponse, handlers: Handlers) {
    const { hold, observer, transform, done } = handlers
    this.#res = res
    this.#handlers = handlers
    this.#hasHead = res.headersSent
    this.#state = this.#hasHead && !hold ? 'streaming' : 'open'
    if (hold || observer || transform) this.#patch()
    if (observer) this.#watch(observer)
    if (transform && this.#originals) this.#body = new TransformedBody(res, transform, this.#originals)
    if (!observer && !done) return
    if (hasClosed(res)) this.#closed()
    else res.on('close', () => this.#closed())
  }

  /** The framework's handlers have returned. Once the visitor has left, it may never end the response. */
  returned(): void {
    this.#hasReturned = true
    if (this.#isClosed) this.#done(true)
  }

  #patch(): void {
    if (this.#originals) return
    const outputs = this.#res as unknown as Record<Output, Call>
    const { writeHead, write, end, flushHeaders } = outputs
    this.#originals = { writeHead, write, end, flushHeaders }
    for (const name of OUTPUTS) setMethod(outputs, name, (...args) => this.#receive(name, args))
  }

  #watch(observer: Observer): void {
    const res = this.#res
    const { setHeader } = res
    setMethod(res, 'setHeader', (name, value) => {
      const result = setHeader.call(res, name, value)
      observer.headerSet(name)
      return result
    })
    // The second is HTTP/2's.
    for (const name of ['addTrailers', 'setTrailer']) {
      const methods = res as unknown as Record<string, Call | undefined>
      const original = methods[name]
      if (!original) continue
      setMethod(methods, name, (...args) => {
        observer.refuse({ reason: 'trailers' })
        return original.apply(res, args)
      })
    }
    res.on('pipe', (piped: Readable) => {
      if (this.#isSourceUnfinished && this.#source?.destroyed) observer.refuse({ reason: 'incomplete' })
      this.#source = piped
      observer.source(piped)
    })
  }

  /** An app that catches its stream's error and calls `end()` sends what looks like a whole response. */
  get #isSourceUnfinished(): boolean {
    return this.#source?.readableEnded === false
  }

  #receive(name: Output, given: unknown[]): unknown {
    const res = this.#res
    // Node throws, and the app must get that error now, as it would without us.
    if (isRefusedByNode(res, name, given)) return this.#originals?.[name].apply(res, given)
    if (name === 'writeHead' && (this.#state === 'held' || this.#isDiscarding)) throw headersSentError(res)
    const isFirstHead = name === 'writeHead' && !this.#hasHead && !res.headersSent
    if (isFirstHead) applyHead(res, given)
    const args = isFirstHead ? [res.statusCode] : given
    if (this.#state === 'open') this.#ask(name === 'end')
    return this.#route(name, args)
  }

  #route(name: Output, args: unknown[]): unknown {
    const res = this.#res
    if (this.#isDiscarding) return discard(res, name, args)
    if (this.#state !== 'held') return this.#send(name, args)

    this.#queue.push([name, args])
    if (name === 'end') {
      this.#isDiscarding = true
      this.#undo.push(actAsEnded(res))
    }
    return name === 'write' ? false : res
  }

  #ask(isEnd: boolean): void {
    this.#state = 'streaming'
    const answer = this.#handlers.hold?.(isEnd)
    if (!(answer instanceof Promise)) {
      if (answer) this.#replace(answer)
      return
    }
    const res = this.#res
    this.#state = 'held'
    this.#undo.push(actAsSent(res))
    answer
      .then((substitute) => this.#release(substitute))
      // Middleware above has thrown, where the app can no longer catch it.
      .catch((error) => res.destroy(error))
      .finally(deferDestroy(res))
  }

  #release(substitute: Substitute | undefined): void {
    const res = this.#res
    for (const undo of this.#undo.splice(0)) undo()
    this.#isDiscarding = false
    this.#state = 'streaming'
    if (substitute) this.#replace(substitute)
    for (const [name, args] of this.#queue.splice(0)) this.#route(name, args)
    if (!res.writableEnded && !res.writableNeedDrain) res.emit('drain')
  }

  #replace(substitute: Substitute): void {
    const body = substitute()
    // Straight to the head, past the hooks of middleware below: they belong to the response that is being dropped.
    this.#send('writeHead', [this.#res.statusCode])
    // Not `end(body)`, which on HTTP/2 would come back through our `write`.
    if (body) this.#send('write', [body])
    this.#send('end', [])
    this.#isDiscarding = true
  }

  #send(name: Output, args: unknown[]): unknown {
    const isFirstEnd = name === 'end' && this.#state !== 'ended'
    if (name === 'writeHead' && !this.#hasHead && !this.#res.headersSent) {
      this.#noteHead()
      args[0] = this.#res.statusCode
    }
    if (isFirstEnd || (name === 'write' && this.#state !== 'ended')) this.#noteChunk(args, isFirstEnd)
    const body = name === 'write' || name === 'end' ? this.#body : undefined
    const result = body ? body[name as 'write' | 'end'](args) : this.#originals?.[name].apply(this.#res, args)
    this.#noteSentHead()
    if (isFirstEnd && this.#isClosed) this.#done(true)
    return result
  }

  #noteHead(): void {
    const { observer } = this.#handlers
    this.#hasHead = true
    observer?.head()
    this.#body?.head()
    if (!observer || beforeFinalHead(this.#res, () => this.#noteFinalHead(true))) return
    this.#noteFinalHead(false)
  }

  #noteFinalHead(isComplete: boolean): void {
    this.#shown = isComplete ? 'final head' : 'incomplete head'
    this.#handlers.observer?.finalHead(isComplete)
  }

  #noteSentHead(): void {
    if (this.#shown !== 'incomplete head' || !this.#res.headersSent) return
    this.#shown = 'final head'
    this.#handlers.observer?.sentHead()
  }

  #noteChunk([chunk, encoding]: unknown[], isLast: boolean): void {
    const { observer } = this.#handlers
    if (isLast) this.#state = 'ended'
    if (!observer) return
    if (isLast && (isCutOff(this.#res) || this.#isSourceUnfinished)) observer.refuse({ reason: 'incomplete' })
    if (isChunk(chunk)) {
      observer.chunk(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined, isLast)
    }
    if (isLast) observer.end()
  }

  #closed(): void {
    const res = this.#res
    this.#isClosed = true
    this.#noteSentHead()
    if (this.#shown !== 'final head' && this.#state === 'ended' && res.headersSent)
      this.#handlers.observer?.refuse({ reason: 'runtime' })
    this.#handlers.observer?.refuse({ reason: 'incomplete' })
    if (this.#state === 'ended' || res.writableEnded || this.#hasReturned) this.#done(true)
    // A stream that was cut off is never ended.
    else if (res.headersSent) this.#done(false)
    else if (this.#handlers.done) {
      this.#patch()
      this.#timer = setTimeout(() => this.#done(false), PATIENCE).unref()
    }
  }

  #done(isCertain: boolean): void {
    if (this.#isDone) return
    this.#isDone = true
    clearTimeout(this.#timer)
    this.#handlers.done?.(isCertain)
  }
}

function isChunk(value: unknown): value is string | Uint8Array {
  return typeof value === 'string' || value instanceof Uint8Array
}

function isRefusedByNode(res: ServerResponse, name: Output, [first, second]: unknown[]): boolean {
  if (name === 'write') return !isChunk(first)
  if (name === 'end' && first && typeof first !== 'function' && !isChunk(first)) return true
  if (res.headersSent) return false
  const status = Number(name === 'writeHead' ? first : res.statusCode) | 0
  const message = name === 'writeHead' && typeof second === 'string' ? second : statusMessageOf(res)
  return status < 100 || status > 999 || (!streamOf(res) && /[^\t\x20-\x7e\x80-\xff]/.test(message ?? ''))
}

function discard(res: ServerResponse, name: Output, args: unknown[]): unknown {
  const callback = args.at(-1)
  if (typeof callback === 'function') process.nextTick(callback)
  return name === 'write' || res
}
