import { type Content, contentOf, contentOfStatus, TELLING_STATUS } from '../audit/content.ts'
import { toTemplate } from '../core/dynamic/template.ts'
import type { CacheRequest } from '../core/policy/classify.ts'
import { BodyCollector } from '../core/record/body.ts'
import { type Head, HeadCapture } from '../core/record/head.ts'
import type { Recording } from '../core/record/recordings.ts'
import type { Runtime } from '../core/runtime.ts'
import { readHeaders } from '../http/headers.ts'
import type { Page } from '../model/page.ts'
import type { BodyObserver, BodySink } from '../node/intercept.ts'
import { ignore } from '../support/awaitable.ts'
import type { Context } from '../tracking/context.ts'
import { Secrets } from '../tracking/secrets.ts'

/** The app's answer to a request that would have been a hit. It is copied as it passes, and nothing of it is changed. */
export class Answer implements BodyObserver, Recording {
  readonly finalHead = ignore
  readonly sentHead = ignore
  readonly source = ignore
  readonly #runtime: Runtime
  readonly #request: CacheRequest
  readonly #stored: Page
  readonly #context: Context
  readonly #capture: HeadCapture
  readonly #body: BodyCollector
  #onContent: ((content: Content) => void) | undefined
  #head: Head | undefined
  #isDiverted = false

  /** `onContent` is called at most once, and not for an answer that is cut off, partial or a passing failure. */
  constructor(
    runtime: Runtime,
    request: CacheRequest,
    stored: Page,
    context: Context,
    onContent: (content: Content) => void,
  ) {
    this.#runtime = runtime
    this.#request = request
    this.#stored = stored
    this.#context = context
    this.#onContent = onContent
    this.#capture = new HeadCapture(request.exchange.res, true)
    this.#body = new BodyCollector(runtime.settings.maxBodySize, runtime.recordings, this)
    if (stored.dynamic) context.render.secrets ??= new Secrets(request.exchange)
  }

  headerSet(name: string): void {
    this.#capture.setBelow.add(name.toLowerCase())
  }

  head(): void {
    this.#guard(() => (this.#head ??= this.#capture.capture()))
  }

  chunk(chunk: Uint8Array | string, encoding: BufferEncoding | undefined, last: boolean): void {
    if (!this.#isDiverted) this.#add(chunk, encoding, last)
  }

  end(): void {
    if (!this.#isDiverted) this.#finish()
  }

  divert(): BodySink | undefined {
    if (this.#head) return undefined
    this.head()
    this.#isDiverted = true
    return {
      chunk: (chunk, last = false) => this.#add(chunk, undefined, last),
      end: () => this.#finish(),
      cut: () => this.refuse(),
    }
  }

  refuse(): void {
    this.#onContent = undefined
    this.#body.discard()
  }

  evicted(): void {
    this.refuse()
  }

  #add(chunk: Uint8Array | string, encoding: BufferEncoding | undefined, last: boolean): void {
    this.#guard(() => this.#body.add(chunk, encoding, last) || this.refuse())
  }

  #finish(): void {
    // A response that is ended at once gets its head only then.
    this.head()
    this.#guard(() => {
      this.#body.end()
      const content = this.#head && this.#body.bytes && this.#contentOf(this.#head, this.#body.bytes)
      if (content) this.#onContent?.(content)
    })
    this.refuse()
  }

  #contentOf(head: Head, body: Buffer): Content | undefined {
    const [request, context] = [this.#request, this.#context]
    const { status, own } = head
    if (status !== this.#stored.status)
      return status !== 206 && TELLING_STATUS.test(String(status)) ? contentOfStatus(status) : undefined
    // These make a failure's page, which the cache would not have stored either.
    if (context.render.hasThrown || /failed$/.test(context.dependencies.refusal?.reason ?? '')) return undefined
    const { maxBodySize } = this.#runtime.settings
    const { secrets } = context.render
    if (!secrets || !this.#stored.dynamic) return contentOf({ status, headers: own, body }, maxBodySize)
    const headers = { ...head.headers, ...readHeaders(request.exchange.res) }
    const template = toTemplate(this.#runtime, { request, context, secrets, head, headers }, body)
    if ('reason' in template) return undefined
    const plain = template.dynamic ? own.filter(([name]) => name.toLowerCase() !== 'content-encoding') : own
    return contentOf({ status, headers: plain, ...template }, maxBodySize)
  }

  /** This runs inside the app's own calls, such as `end()`, which must not throw on our account. */
  #guard(step: () => unknown): void {
    try {
      if (this.#onContent) step()
    } catch (error) {
      this.refuse()
      this.#runtime.reporter.error(error)
    }
  }
}
