import type { Registrations } from '../context/context.ts'
import { readHeaders } from '../http/headers.ts'
import type { BodyForm, Page } from '../page/page.ts'
import type { Decision } from '../report/decision.ts'
import type { Refusal } from '../report/reasons.ts'
import { attempt, when } from '../support/awaitable.ts'
import type { Visit } from './admit.ts'
import { assemble, type Rendered, reviewSoFar } from './assemble.ts'
import { BodyCollector } from './body.ts'
import type { Core } from './core.ts'
import { admits } from './credentials.ts'
import { type Head, HeadCapture } from './head.ts'
import { keep } from './keep.ts'
import type { Lookup } from './lookup.ts'
import { type Draft, reviewHead, type Terms } from './review.ts'
import { Secrets } from './secrets.ts'
import { announce, markPrivate } from './serve.ts'
import { tap } from './tap.ts'

/** Where a body goes when the framework holds it, rather than writing it to the response. */
export interface BodySink {
  chunk(chunk: Uint8Array | string, last?: boolean): void
  end(): void
  cut(): void
}

/** Follows one response from the app to the store. It settles once, as a page or as a refusal. */
export class Recording {
  readonly #core: Core
  readonly #visit: Visit
  readonly #lookup: Lookup
  readonly #context: Registrations
  readonly #onSettled: (result: Page | Refusal) => void
  readonly #startedAt = performance.now()
  readonly #requestHeaders: Rendered['requestHeaders']
  readonly #capture: HeadCapture
  readonly #collector: BodyCollector
  readonly #secrets: Secrets
  /** Where the body comes from: the response itself, until `divert` says otherwise. */
  #source: 'unknown' | 'response' | 'framework' = 'unknown'
  #form: BodyForm = 'bytes'
  #head: Head | undefined
  #accepted: (Draft & { terms: Terms }) | undefined
  #body: Buffer | undefined
  #result: Page | Refusal | undefined
  #isHandedOver = false

  constructor(
    core: Core,
    visit: Visit,
    lookup: Lookup,
    context: Registrations,
    onSettled: (result: Page | Refusal) => void,
  ) {
    this.#core = core
    this.#visit = visit
    this.#lookup = lookup
    this.#context = context
    this.#onSettled = onSettled
    const { req, res } = visit.exchange
    this.#requestHeaders = { ...req.headers }
    this.#capture = new HeadCapture(res)
    this.#collector = new BodyCollector(core.settings.maxBodySize)
    this.#secrets = new Secrets(visit.exchange)
    tap(res, {
      head: () => this.#captureHead(),
      finalHead: () => this.#finishHead(),
      chunk: (chunk, encoding, last) => this.#readsResponse() && this.#add(chunk, encoding, last),
      end: () => this.#readsResponse() && this.#finishBody(),
      cut: () => this.refuse({ reason: 'incomplete' }),
    })
  }

  /**
   * Takes the head as it stands and the body from the caller, before middleware above can change either. Undefined if
   * the app has already written to the response, or the body is not wanted.
   */
  divert(form: BodyForm): BodySink | undefined {
    if (this.#source !== 'unknown') return undefined
    this.#source = 'framework'
    this.#form = form
    this.#captureHead()
    if (!this.#wantsBody()) return undefined
    return {
      chunk: (chunk, last = false) => this.#add(chunk, undefined, last),
      end: () => this.#finishBody(),
      cut: () => this.#body || this.refuse({ reason: 'incomplete' }),
    }
  }

  /** The app threw, and what goes out instead is not its page. */
  fail(): void {
    this.#capture.release()
    this.#context.refuse({ reason: 'incomplete' })
  }

  handOver(): void {
    this.#isHandedOver = true
    this.#capture.release()
    this.refuse({ reason: 'inner-cache' })
  }

  refuse(refusal: Refusal): void {
    if (this.#result) return
    this.#collector.discard()
    this.#body = undefined
    this.#result = refusal
    this.#onSettled(refusal)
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
    if (!this.#isHandedOver) this.#head ??= this.#capture.capture()
  }

  #finishHead(): void {
    const head = this.#head
    if (this.#isHandedOver || !head) return
    const { res } = this.#visit.exchange
    if (!this.#result) this.#guard(() => this.#review(head))
    if (this.#visit.identity.user !== undefined) markPrivate(res)
    announce(this.#core.settings, res, decisionOf(this.#visit, this.#lookup, this.#result))
  }

  #review(head: Head): void {
    const { res } = this.#visit.exchange
    const final = { status: res.statusCode, headers: readHeaders(res) }
    const draft = { visit: this.#visit, context: this.#context, head, final }
    const terms = reviewHead(this.#core.settings, draft)
    if ('reason' in terms) {
      this.refuse(terms)
      return
    }
    this.#accepted = { ...draft, terms }
    if (this.#body) {
      this.#store()
      return
    }
    const soFar = reviewSoFar(this.#core, { ...this.#accepted, secrets: this.#secrets })
    if ('reason' in soFar) this.refuse(soFar)
  }

  #finishBody(): void {
    if (this.#result) return
    this.#body = this.#collector.take()
    this.#guard(() => this.#store())
  }

  #store(): void {
    if (!this.#accepted || !this.#body) return
    const page = assemble(this.#core, {
      ...this.#accepted,
      body: this.#body,
      form: this.#form,
      secrets: this.#secrets,
      requestHeaders: this.#requestHeaders,
      stamp: this.#lookup.stamp,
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
      this.#onSettled(this.#result)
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

/** A response that is still streaming counts as stored, since its head cannot wait for its end. */
export function decisionOf(visit: Visit, lookup: Lookup, result: Page | Refusal | undefined): Decision {
  const { forward, reason } = lookup
  if (result && 'reason' in result) {
    return { forward: result === visit.credential ? 'bypass' : forward, reason: result.reason, note: result.note }
  }
  return visit.hasIgnoredParams ? { forward, reason: 'ignored-query' } : { forward, reason, stored: true }
}
