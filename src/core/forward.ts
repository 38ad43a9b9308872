import type { ServerResponse } from 'node:http'
import type { Exchange } from '../model/exchange.ts'
import type { Stamp } from '../model/ledger.ts'
import type { Page } from '../model/page.ts'
import type { BodyTransform } from '../node/body-transform.ts'
import { type BodyObserver, type Interceptor, intercept, type Substitute } from '../node/intercept.ts'
import { type Awaitable, when } from '../support/awaitable.ts'
import { type Context, contextOf, existingContext } from '../tracking/context.ts'
import type { RenderState } from '../tracking/render-state.ts'
import { holdStorage, releaseStorage, releaseStorageWith } from '../tracking/storage.ts'
import type { Bypass } from './bypass.ts'
import { fragmentTransform, holeTransform } from './dynamic/transforms.ts'
import { Recorder } from './record/recorder.ts'
import type { Runtime } from './runtime.ts'
import { negotiate } from './serve/negotiate.ts'
import { type FindReplacement, type Replacement, replacementFinder } from './serve/replace.ts'

/** A body that the framework keeps until its middleware has returned, as Koa does, for middleware above to change. */
export interface BufferedBody {
  /** False if the app writes to the response itself. */
  readonly isBuffered: boolean
  transform(transform: BodyTransform): Promise<void>
  replace(page: Page, isRecorded: boolean): void
  copyTo(observer: BodyObserver, render: RenderState): void
}

/** If this cache has sent the request on already, it simply goes on. Any other cache hands it over. */
export function takeOver(runtime: Runtime, { req, place }: Exchange): Forward | undefined {
  const context = existingContext(req)
  const owner = context?.render.owner
  if (!context || !owner) return undefined
  if (context.services === runtime.services && !(owner.yieldsToMount && place === 'mount'))
    return new Forward(runtime, context)
  owner.handOver()
  return undefined
}

/** Ties the request's context to this cache. `stamp` is where the ledger stood when the request arrived, or earlier. */
export function startRender({ services, store }: Runtime, exchange: Exchange, stamp: Stamp | undefined): Context {
  const context = contextOf(exchange.req)
  context.services = services
  context.render.exchange = exchange
  context.dependencies.begin(store, stamp)
  exchange.locals().pageCache = context
  return context
}

/** Every request that goes on to the app. The adapter runs the app in `context`, and reports how that ended. */
export class Forward {
  readonly page = undefined
  readonly context: Context
  /** What is shown the response: the recorder, or in shadow mode what compares it. */
  readonly observer: BodyObserver | undefined
  readonly #exchange: Exchange
  readonly #recorder: Recorder | undefined
  readonly #bypass: Bypass | undefined
  readonly #findReplacement: FindReplacement | undefined
  readonly #holes: BodyTransform | undefined
  readonly #interceptor: Interceptor | undefined

  constructor(runtime: Runtime, context: Context, owner?: Recorder | Bypass, observer?: BodyObserver) {
    this.context = context
    this.#exchange = context.render.exchange as Exchange
    if (!owner) return
    if (owner instanceof Recorder) this.#recorder = owner
    else this.#bypass = owner
    const [recorder, bypass] = [this.#recorder, this.#bypass]
    this.observer = recorder ?? observer
    this.#findReplacement = recorder && replacementFinder(runtime, recorder)
    context.render.claim(owner)
    this.#holes = runtime.settings.holes && holeTransform(runtime, context, recorder !== undefined)
    holdStorage()
    this.#interceptor = intercept(this.#exchange.res, {
      hold: recorder ? () => this.#substitute() : bypass?.isWrite ? () => bypass.invalidate() : undefined,
      observer: this.observer,
      transform: this.#holes,
      done: (isCertain) => {
        bypass?.invalidate()
        if (isCertain) releaseStorage()
        else releaseStorageWith(context)
      },
    })
  }

  /** The app's handlers have returned. A buffered body takes the interceptor's steps here, before middleware above sees it. */
  returned(body: BufferedBody): Promise<void> | undefined {
    // Most bypasses have none, and before Node 24 every promise within a context is costly.
    const hasSteps = this.observer || this.#holes || this.context.render.markers?.fragments.size
    return hasSteps && body.isBuffered ? this.#takeSteps(body) : undefined
  }

  async #takeSteps(body: BufferedBody): Promise<void> {
    const { res } = this.#exchange
    const { markers } = this.context.render
    if (markers?.fragments.size) await body.transform(fragmentTransform(res, markers))
    this.#recorder?.conditions.restore()
    const replaced = this.#replace(res, body, res.statusCode)
    const replacement = replaced instanceof Promise ? await replaced : replaced
    if (replacement && !replacement.isRecorded) return
    if (this.observer) body.copyTo(this.observer, this.context.render)
    if (this.#holes && !res.headersSent) await body.transform(this.#holes)
  }

  /** The app's handlers have thrown an error that stands for `status`. True if the old page is served instead. */
  async threw(body: BufferedBody, status: number): Promise<boolean> {
    this.#recorder?.conditions.restore()
    if (status >= 500 && body.isBuffered && (await this.#replace(this.#exchange.res, body, status))) return true
    this.#recorder?.fail()
    this.#bypass?.keepStatus()
    return false
  }

  /** The app will do no more for this request. Its framework may skip the response of a visitor who has left. */
  finished(): void {
    this.#interceptor?.returned()
  }

  #replace(res: ServerResponse, body: BufferedBody, status: number): Awaitable<Replacement | undefined> {
    return when(res.headersSent ? undefined : this.#findReplacement?.(status), (replacement) => {
      replacement?.applyHead()
      if (replacement) body.replace(replacement.page, replacement.isRecorded)
      return replacement
    })
  }

  #substitute(): Awaitable<Substitute | undefined> {
    const { req, res } = this.#exchange
    if (this.#recorder?.isDiverted) return undefined
    return when(
      this.#findReplacement?.(res.statusCode),
      (replacement) =>
        replacement &&
        (() => {
          replacement.applyHead()
          return replacement.isRecorded ? replacement.page.body : negotiate(req, res, replacement.page)
        }),
    )
  }
}
