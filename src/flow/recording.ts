import { ReadStream } from 'node:fs'
import { resolve } from 'node:path'
import type { Registrations } from '../context/context.ts'
import { readHeaders } from '../http/headers.ts'
import type { Stamp } from '../invalidation/ledger.ts'
import type { BodyForm, Page } from '../page/page.ts'
import type { Refusal } from '../report/reasons.ts'
import { attempt, when } from '../support/awaitable.ts'
import type { HeaderValues } from '../types.ts'
import type { Visit } from './admit.ts'
import { type Accepted, assemble, reviewSoFar } from './assemble.ts'
import { BodyCollector } from './body.ts'
import type { Core } from './core.ts'
import { admits } from './credentials.ts'
import { type Head, HeadCapture } from './head.ts'
import { keep } from './keep.ts'
import { reviewHead } from './review.ts'
import { Secrets } from './secrets.ts'
import { tap } from './tap.ts'

/** Where a body goes when the framework holds it, rather than writing it to the response. */
export interface BodySink {
  chunk(chunk: Uint8Array | string, last?: boolean): void
  end(): void
  cut(): void
}

export interface RecordingHooks {
  /** The head has been captured and is about to be written. */
  head(): void
  /** The last chance to set a header. There is no result yet while the body streams. */
  finalHead(result: Page | Refusal | undefined, isSentAsRecorded: boolean): void
  settled(result: Page | Refusal): void
}

/** Follows one response from the app to the store. It settles once, as a page or as a refusal. */
export class Recording {
  readonly capture: HeadCapture
  readonly #core: Core
  readonly #visit: Visit
  readonly #stamp: Stamp
  readonly #context: Registrations
  readonly #hooks: RecordingHooks
  readonly #startedAt = performance.now()
  readonly #collector: BodyCollector
  readonly #secrets: Secrets
  /** Where the body comes from: the response itself, until `divert` says otherwise. */
  #source: 'unknown' | 'response' | 'framework' = 'unknown'
  #form: BodyForm = 'bytes'
  #head: Head | undefined
  #accepted: Accepted | undefined
  #body: Buffer | undefined
  #result: Page | Refusal | undefined
  /** A diverted body that was given in one piece, and whether that is what then went out. */
  #whole: Uint8Array | string | undefined
  #isWholeSent = false
  #isStreamSent: (() => boolean) | undefined
  #hasStoodDown = false

  constructor(core: Core, visit: Visit, stamp: Stamp, context: Registrations, hooks: RecordingHooks) {
    this.#core = core
    this.#visit = visit
    this.#stamp = context.fragmentStamp ?? stamp
    this.#context = context
    this.#hooks = hooks
    const { res } = visit.exchange
    // The app may change them, and the next request is matched as it arrives.
    visit.headers = { ...visit.headers }
    this.capture = new HeadCapture(res)
    this.#collector = new BodyCollector(core.settings.maxBodySize)
    context.secrets ??= new Secrets(visit.exchange)
    this.#secrets = context.secrets
    tap(res, {
      head: () => {
        this.#captureHead()
        if (!this.#hasStoodDown) hooks.head()
      },
      finalHead: () => this.#finishHead(),
      chunk: (chunk, encoding, last) => {
        if (this.#readsResponse()) this.#add(chunk, encoding, last)
        else this.#isWholeSent = last && chunk === this.#whole
      },
      end: () => this.#readsResponse() && this.#finishBody(),
      cut: () => this.refuse({ reason: 'incomplete' }),
      source: (stream) => this.noteSource(stream),
    })
  }

  get isSettled(): boolean {
    return this.#result !== undefined
  }

  /** The whole body, once it is known. */
  get body(): Buffer | undefined {
    return this.#body
  }

  /** False if middleware above the cache has changed the status or body, so that a validator no longer describes them. */
  get isSentAsRecorded(): boolean {
    const { statusCode } = this.#visit.exchange.res
    if (!this.isDiverted) return true
    return (statusCode === this.#head?.status || statusCode === 304) && (this.#isStreamSent?.() ?? this.#isWholeSent)
  }

  get isDiverted(): boolean {
    return this.#source === 'framework'
  }

  /**
   * Takes the head as it stands and the body from the caller, before middleware above can change either. Undefined if
   * the app has already written to the response, or the body is not wanted.
   */
  divert(form: BodyForm, isStreamSent?: () => boolean): BodySink | undefined {
    if (this.#source !== 'unknown') return undefined
    this.#source = 'framework'
    this.#form = form
    this.#isStreamSent = isStreamSent
    this.#captureHead()
    if (!this.#wantsBody()) return undefined
    return {
      chunk: (chunk, last = false) => {
        if (last) this.#whole = chunk
        this.#add(chunk, undefined, last)
      },
      end: () => this.#finishBody(),
      cut: () => this.#body || this.refuse({ reason: 'incomplete' }),
    }
  }

  /** The app threw, and what goes out instead is not its page. */
  fail(): void {
    this.capture.release()
    this.#context.refuse({ reason: 'incomplete' })
  }

  /** Stores nothing, and leaves the response to someone else. */
  standDown(refusal: Refusal): void {
    this.#hasStoodDown = true
    this.capture.release()
    this.refuse(refusal)
  }

  /** A body that is read from a file, as by `sendFile`, depends on that file. */
  noteSource(stream: object): void {
    if (stream instanceof ReadStream && stream.path) this.#context.dependOn(resolve(String(stream.path)))
  }

  refuse(refusal: Refusal): void {
    if (this.#result) return
    this.#collector.discard()
    this.#body = undefined
    this.#result = refusal
    this.#hooks.settled(refusal)
  }

  #readsResponse(): boolean {
    if (this.#source === 'unknown') this.#source = 'response'
    return this.#source === 'response'
  }

  /** False when the head's review is certain to refuse, so that copying the body would be wasted. */
  #wantsBody(): boolean {
    const { credential, method } = this.#visit
    const audience = this.#context.route.public ? 'anyone' : 'authorized'
    return !this.#result && !this.#context.refusal && method !== 'HEAD' && admits(audience, credential)
  }

  #add(chunk: Uint8Array | string, encoding: BufferEncoding | undefined, last: boolean): void {
    if (this.#result) return
    if (!this.#wantsBody()) {
      // Even if the route turns public after this, a chunk is missing.
      this.#context.refuse({ reason: this.#visit.method === 'HEAD' ? 'head' : 'incomplete' })
    } else if (encoding !== undefined && !Buffer.isEncoding(encoding)) this.refuse({ reason: 'incomplete' })
    else if (!this.#collector.add(chunk, encoding, last)) this.refuse({ reason: 'too-large' })
  }

  #captureHead(): void {
    if (!this.#hasStoodDown) this.#head ??= this.capture.capture()
  }

  #finishHead(): void {
    const head = this.#head
    if (this.#hasStoodDown || !head) return
    if (!this.#result) this.#guard(() => this.#review(head))
    this.#hooks.finalHead(this.#result, this.isSentAsRecorded)
  }

  #review(head: Head): void {
    const { res } = this.#visit.exchange
    const final = { status: res.statusCode, headers: readHeaders(res) }
    const headers = Object.assign(Object.create(null), head.headers, final.headers) as HeaderValues
    const draft = { visit: this.#visit, context: this.#context, head, final, headers }
    const terms = reviewHead(this.#core.settings, draft)
    if ('reason' in terms) {
      this.refuse(terms)
      return
    }
    this.#accepted = { draft, terms, secrets: this.#secrets }
    if (this.#body) {
      this.#store()
      return
    }
    const soFar = reviewSoFar(this.#core, this.#accepted)
    if ('reason' in soFar) this.refuse(soFar)
  }

  #finishBody(): void {
    if (this.#result) return
    this.#body = this.#collector.take()
    this.#guard(() => this.#store())
  }

  #store(): void {
    if (!this.#accepted || !this.#body) return
    const page = assemble(this.#core, this.#accepted, {
      body: this.#body,
      form: this.#form,
      stamp: this.#stamp,
      startedAt: this.#startedAt,
    })
    if ('reason' in page) {
      this.refuse(page)
      return
    }
    this.#result = page
    const written = attempt(
      () => keep(this.#core, page),
      (error) => this.#core.reporter.failed('store-error', error),
    )
    when(written, (refusal) => {
      this.#result = refusal ?? page
      this.#hooks.settled(this.#result)
    })
  }

  /** This runs inside the app's own call to `end()`, which must not throw on our account. */
  #guard(step: () => void): void {
    try {
      step()
    } catch (error) {
      this.refuse(this.#core.reporter.failed('callback-error', error))
    }
  }
}
