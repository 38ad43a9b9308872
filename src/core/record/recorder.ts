import { ReadStream } from 'node:fs'
import { resolve } from 'node:path'
import { readTags } from '../../http/cache-tags.ts'
import { type HeaderValues, joined, readHeaders } from '../../http/headers.ts'
import type { BodyForm, Page } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import type { BodyObserver, BodySink } from '../../node/intercept.ts'
import { tokenOf } from '../../node/loopback.ts'
import { hasReplacers } from '../../options/settings.ts'
import { attempt, when } from '../../support/awaitable.ts'
import type { Context } from '../../tracking/context.ts'
import { withoutWatching } from '../../tracking/inputs/paused.ts'
import { watchInputs } from '../../tracking/inputs/watch.ts'
import { DryRun, type RenderOwner } from '../../tracking/render-state.ts'
import { Secrets } from '../../tracking/secrets.ts'
import type { CoalesceResult, PendingRender } from '../coalesce.ts'
import type { Lookup } from '../lookup.ts'
import { isKnownToAdmit, mayBeAdmitted } from '../policy/audience.ts'
import { type Accepted, checkCacheable, checkSoFar } from '../policy/cacheable.ts'
import type { CacheRequest } from '../policy/classify.ts'
import type { Runtime } from '../runtime.ts'
import { BodyCollector } from './body.ts'
import { HiddenConditions } from './conditions.ts'
import { type Head, HeadCapture } from './head.ts'
import { decisionOn, finishHead } from './outgoing-head.ts'
import type { Recording } from './recordings.ts'
import { pageOfResponse } from './response-page.ts'
import { reportWhenSent } from './sent.ts'
import { storePage } from './store.ts'

/** A body that was taken from the framework, and that middleware above the cache may yet change. */
interface DivertedBody {
  form: BodyForm
  isStreamSent: (() => boolean) | undefined
  /** The body if it was given in one piece, and whether that is what then went out. */
  whole?: Uint8Array | string
  isWholeSent?: boolean
}

/** Follows one response from the app to the store. It settles once, as a page or as a refusal. */
export class Recorder implements BodyObserver, Recording, RenderOwner {
  readonly request: CacheRequest
  readonly lookup: Lookup
  readonly context: Context
  readonly capture: HeadCapture
  readonly conditions: HiddenConditions
  readonly yieldsToMount: boolean
  /** The response is someone else's now: an inner cache's, or the old page's. */
  hasStoodDown = false
  readonly #runtime: Runtime
  readonly #startedAt = performance.now()
  readonly #body: BodyCollector
  readonly #secrets: Secrets
  #pending: PendingRender | undefined
  /** Where the body comes from, once that is known. */
  #source: 'response' | DivertedBody | undefined
  #head: Head | undefined
  /** Until the head has left, where middleware above may yet change it unseen: its headers before and after ours were added. */
  #incomplete: { before: HeaderValues; after: HeaderValues } | undefined
  #accepted: Accepted | undefined
  /** Whether it has been refused, or has become a page. */
  #isDecided = false
  /** What was decided, for the head to tell. A page is not kept past that, since a slow visitor would keep it in memory. */
  #result: Page | Refusal | undefined
  #isHeadFinished = false
  /** Whether its page went to the store, and has not been withdrawn. */
  #isStored = false

  constructor(runtime: Runtime, request: CacheRequest, { lookup, pending }: CoalesceResult, context: Context) {
    const { exchange } = request
    this.request = request
    this.lookup = lookup
    this.context = context
    this.yieldsToMount = request.place === 'wrap'
    this.#runtime = runtime
    this.#pending = pending
    if (!this.#isReportedLate && !request.isBackground) runtime.reporter.forwarded(request, lookup)
    if (lookup.page) for (const listener of runtime.hooks.missed) listener(lookup.page)
    reportWhenSent(runtime, request, context.dependencies, lookup.stamp)
    // The app may change them, and the next request is matched as it arrives.
    request.headers = { ...request.headers }
    this.capture = new HeadCapture(exchange.res, runtime.settings.shadow)
    this.conditions = new HiddenConditions(exchange.req.headers)
    this.#body = new BodyCollector(runtime.settings.maxBodySize, runtime.recordings, this)
    context.render.secrets ??= new Secrets(exchange)
    this.#secrets = context.render.secrets
    this.#hideConditions()
    const token = request.isBackground ? tokenOf(exchange.req) : undefined
    if (token instanceof DryRun) context.render.dryRun = token
    watchInputs(runtime.services, context)?.begin(context.dependencies)
  }

  get isDiverted(): boolean {
    return typeof this.#source === 'object'
  }

  headerSet(name: string): void {
    this.capture.setBelow.add(name.toLowerCase())
  }

  head(): void {
    if (this.hasStoodDown) return
    this.#guard(() => {
      this.#captureHead()
      // Whether a page is one visitor's is known only once replacers have seen it.
      const mayBePersonal = this.context.render.markers?.slots.size || hasReplacers(this.#runtime.settings)
      if (!mayBePersonal && this.#isSentAsRecorded) this.conditions.answer(this.request.exchange.res, this.#body.bytes)
    })
  }

  finalHead(isComplete: boolean): void {
    const { res } = this.request.exchange
    if (this.hasStoodDown || !this.#head) return
    this.#guard(() => {
      const before = readHeaders(res)
      if (!isComplete) this.#incomplete = { before, after: before }
      this.#check(before)
    })
    this.#guard(() => {
      finishHead(this.#runtime.settings, this, this.#result, this.#isSentAsRecorded)
      if (this.#incomplete) this.#incomplete.after = readHeaders(res)
    })
    this.#isHeadFinished = true
    if (this.#isDecided) this.#letGo()
  }

  /** Checks the head again, with what middleware above has changed, but without our own additions. */
  sentHead(): void {
    const incomplete = this.#incomplete
    if (!incomplete) return
    this.#incomplete = undefined
    this.#guard(() => {
      const sent = Object.entries(readHeaders(this.request.exchange.res))
      const changed = sent.filter(([name, value]) => joined(value) !== joined(incomplete.after[name]))
      this.#check(Object.assign(incomplete.before, Object.fromEntries(changed)))
    })
  }

  chunk(chunk: Uint8Array | string, encoding: BufferEncoding | undefined, last: boolean): void {
    this.#source ??= 'response'
    if (this.#source === 'response') this.#guard(() => this.#add(chunk, encoding, last))
    else this.#source.isWholeSent = last && chunk === this.#source.whole
  }

  end(): void {
    this.#source ??= 'response'
    if (this.#source === 'response') this.#finishBody()
  }

  /** A body that is read from a file, as by `sendFile`, depends on that file. */
  source(stream: object): void {
    if (!(stream instanceof ReadStream && stream.path)) return
    this.#guard(() => this.context.dependencies.addFile(resolve(String(stream.path))))
  }

  /** Gives up storing the response, unless it has settled already. */
  refuse(refusal: Refusal): void {
    if (this.#isDecided) return
    this.#body.discard()
    this.#settle(refusal)
  }

  evicted(): void {
    this.refuse({ reason: 'too-many-streams' })
  }

  divert(form: BodyForm, isStreamSent?: () => boolean): BodySink | undefined {
    if (this.#source) return undefined
    const diverted: DivertedBody = { form, isStreamSent }
    this.#source = diverted
    if (!this.hasStoodDown) this.#guard(() => this.#captureHead())
    if (!this.#wantsBody()) return undefined
    return {
      chunk: (chunk, last = false) => {
        if (last) diverted.whole = chunk
        this.#guard(() => this.#add(chunk, undefined, last))
      },
      end: () => this.#finishBody(),
      cut: () => this.#body.bytes || this.refuse({ reason: 'incomplete' }),
    }
  }

  /** The app threw, and what goes out instead is not its page. */
  fail(): void {
    this.capture.release()
    this.context.dependencies.refuse({ reason: 'incomplete' })
  }

  handOver(): void {
    // What was read so far is above that cache, and so is read on its hits too.
    const { render, dependencies } = this.context
    render.inputs?.end()
    dependencies.inputs.clear()
    dependencies.sessionValue = undefined
    this.standDown({ reason: 'inner-cache' })
  }

  standDown(refusal: Refusal): void {
    this.hasStoodDown = true
    this.conditions.restore()
    this.capture.release()
    this.refuse(refusal)
  }

  /** A route's rules tell early whether the render is worth waiting for. */
  changed(): void {
    const { request, context } = this
    const { refusal } = context.dependencies
    const { coalescer } = this.#runtime
    if (this.hasStoodDown) return
    if (refusal) {
      if (refusal.reason === 'opted-out') this.conditions.restore()
      if (refusal.reason === 'mutation' && this.#isStored) this.#withdraw()
      if (!context.render.dryRun) coalescer.noteRefusal(request, refusal)
      this.#pending?.release()
    } else if (context.render.route.public && request.credential && !this.#isDecided) {
      this.#pending ??= coalescer.lead(request, this.lookup)
      this.#hideConditions()
    }
    if (this.#pending) this.#pending.context = context
  }

  /** A visitor with credentials may yet turn out to be a bypass, and a mount may yet take over from `wrap`. */
  get #isReportedLate(): boolean {
    return this.request.credential !== undefined || this.yieldsToMount
  }

  /** False if middleware above the cache has changed the status or body, so that a validator no longer describes them. */
  get #isSentAsRecorded(): boolean {
    const { statusCode } = this.request.exchange.res
    const source = this.#source
    if (typeof source !== 'object') return true
    return (
      (statusCode === this.#head?.status || statusCode === 304) &&
      (source.isStreamSent?.() ?? source.isWholeSent === true)
    )
  }

  #hideConditions(): void {
    const { method, credential, key } = this.request
    const { coalescer, settings } = this.#runtime
    const mayStore = isKnownToAdmit(credential, this.lookup.page, this.context.render.route)
    if (method === 'GET' && mayStore && !settings.shadow && !coalescer.isUnstorable(key))
      this.conditions.hide(this.lookup, settings.now())
  }

  #captureHead(): void {
    try {
      this.#head ??= this.capture.capture()
    } catch (error) {
      this.capture.release()
      throw error
    }
    if (this.#head.own.some(([name]) => name.toLowerCase() === 'trailer')) this.refuse({ reason: 'trailers' })
  }

  /** False when the head's check is certain to refuse, so that copying the body would be wasted. */
  #wantsBody(): boolean {
    const { credential, method } = this.request
    const { render, dependencies } = this.context
    return (
      !this.#isDecided && !dependencies.refusal && method !== 'HEAD' && mayBeAdmitted(credential, render.route.public)
    )
  }

  #add(chunk: Uint8Array | string, encoding: BufferEncoding | undefined, last: boolean): void {
    if (this.#isDecided) return
    if (!this.#wantsBody()) {
      // Even if the route turns public after this, a chunk is missing.
      this.context.dependencies.refuse({ reason: this.request.method === 'HEAD' ? 'head' : 'incomplete' })
    } else if (encoding !== undefined && !Buffer.isEncoding(encoding)) this.refuse({ reason: 'incomplete' })
    else if (!this.#body.add(chunk, encoding, last)) this.refuse({ reason: 'too-large' })
  }

  #check(finalHeaders: HeaderValues): void {
    const head = this.#head
    if (this.#isDecided || !head) return
    const { request, context } = this
    const { settings } = this.#runtime
    const final = { status: request.exchange.res.statusCode, headers: finalHeaders }
    const headers = Object.assign(Object.create(null), head.headers, final.headers) as HeaderValues
    // A page that a 304 has renewed has our own keys for the CDN among its headers, and its tags already.
    if (this.conditions.appStatus !== 304) for (const tag of readTags(headers)) context.dependencies.addTag(tag)
    const checked = checkCacheable(settings, { request, context, secrets: this.#secrets, head, final, headers })
    this.#accepted = 'reason' in checked ? undefined : checked
    const soFar = this.#accepted && !this.#body.bytes ? checkSoFar(settings, this.#accepted) : checked
    if ('reason' in soFar) this.refuse(soFar)
    else this.#store()
  }

  #finishBody(): void {
    if (this.#isDecided) return
    this.#guard(() => {
      this.context.render.inputs?.end()
      this.#body.end()
      this.#store()
    })
  }

  /** Once both the final head and the whole body are known, in either order. */
  #store(): void {
    const runtime = this.#runtime
    const body = this.#body.bytes
    if (!this.#accepted || !body || this.#incomplete) return
    const form = typeof this.#source === 'object' ? this.#source.form : 'bytes'
    const page = pageOfResponse(runtime, this.#accepted, {
      body,
      form,
      stamp: this.lookup.stamp,
      startedAt: this.#startedAt,
      old: this.lookup.page,
    })
    if ('reason' in page) this.refuse(page)
    else if (this.context.render.dryRun) this.#settle(page)
    else {
      this.#decide(page)
      this.#isStored = true
      const written = attempt(
        () => storePage(runtime, page, this.request),
        (error) => runtime.reporter.failed('store-error', error),
      )
      when(written, (refusal) => this.#settle(refusal ?? page))
    }
  }

  /** This runs inside the app's own calls, such as `end()`, which must not throw on our account. */
  #guard(step: () => void): void {
    try {
      withoutWatching(step)
    } catch (error) {
      this.refuse(this.#runtime.reporter.failed('callback-error', error))
    }
  }

  #decide(result: Page | Refusal): void {
    this.#isDecided = true
    this.#result = result
    if (this.#isHeadFinished) this.#letGo()
  }

  #letGo(): void {
    this.#result = undefined
    this.#body.discard()
  }

  /** The app has written after it answered. Other processes may have copies, so the path is invalidated as by any POST. */
  #withdraw(): void {
    this.#isStored = false
    this.#runtime.hooks.written([this.request.identity.path], [])
  }

  #settle(result: Page | Refusal): void {
    this.#decide(result)
    const { dryRun } = this.context.render
    try {
      if (dryRun) dryRun.result = result
      else this.#report(result)
    } catch (error) {
      this.#runtime.reporter.error(error)
    }
  }

  /** Lets the waiters go, and tells what came of the render. */
  #report(result: Page | Refusal): void {
    const { reporter, coalescer, background, settings } = this.#runtime
    const { request, lookup, context } = this
    if ('reason' in result) coalescer.noteRefusal(request, result)
    else coalescer.setHitForMiss(request.key, result.lifetime.revalidateUntil <= settings.now(), true)
    const isHandedToMount = 'reason' in result && result.reason === 'inner-cache' && this.yieldsToMount
    // The mount that takes a background render over goes on with the same waiters.
    if (!(isHandedToMount && request.isBackground)) this.#pending?.release()
    if (isHandedToMount) return

    if (context.render.error !== undefined) reporter.error(context.render.error)
    if (this.#isReportedLate && !request.isBackground)
      reporter.forwarded(request, result === request.credential ? decisionOn(this, result) : lookup)
    if (!('reason' in result)) reporter.stored(request, result)
    else if (result !== request.credential) {
      reporter.skipped(request, result)
      if (result.reason === 'ignored-query' && !coalescer.isHitForMiss(request.key))
        background.renderIfRepeated(request, lookup, [...context.dependencies.inputs])
    }
  }
}
