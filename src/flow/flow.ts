import type { ContextHost, Registrations } from '../context/context.ts'
import { contextOf, existingContext } from '../context/current.ts'
import type { Page } from '../page/page.ts'
import type { Decision } from '../report/decision.ts'
import type { Reason, Refusal } from '../report/reasons.ts'
import { inTime } from '../stores/store.ts'
import { type Awaitable, attempt, when } from '../support/awaitable.ts'
import { admit, type Visit } from './admit.ts'
import { Background } from './background.ts'
import type { Core } from './core.ts'
import type { Exchange } from './exchange.ts'
import { type Lookup, lookUp } from './lookup.ts'
import { isReplayed } from './loopback.ts'
import { decisionOf, Recording } from './recording.ts'
import { ageOf, announce, type Reply, serve } from './serve.ts'
import { Unstorable } from './unstorable.ts'

/** What an adapter does next: send a stored page, or run the app within a context. */
export type Step = { reply: Reply } | Onward

export interface Onward {
  reply?: undefined
  context: Registrations
  recording?: Recording | undefined
}

/** Refusals that come from one request or one moment, and say nothing about the URL's next render. */
const PASSING: ReadonlySet<Reason> = new Set<Reason>([
  'head',
  'ignored-query',
  'incomplete',
  'invalidated',
  'file-changed',
])

/** The one way through the cache: admit, look up, then serve or record. It never throws or rejects. */
export class Flow {
  readonly #core: Core
  readonly #host: ContextHost
  readonly #background: Background
  readonly #unstorable: Unstorable
  readonly #onStored: (page: Page) => void
  #isClosed = false

  constructor(core: Core, onStored: (page: Page) => void) {
    this.#core = core
    this.#onStored = onStored
    this.#host = { now: core.settings.now, noteLifetime: (lifetime) => core.reporter.warnings.lifetime(lifetime) }
    this.#background = new Background(core)
    this.#unstorable = new Unstorable(core.settings.now)
  }

  enter(exchange: Exchange): Awaitable<Step> {
    const context = existingContext(exchange.req)
    if (context?.host === this.#host) return { context }
    context?.handOver?.()

    const visit = this.#admit(exchange)
    if ('reason' in visit) return this.#bypass(exchange, visit)
    return attempt(
      () => when(this.#lookUp(visit), (lookup) => this.#answer(visit, lookup)),
      (error) => this.#bypass(exchange, this.#core.reporter.failed('store-error', error)),
    )
  }

  close(): void {
    this.#isClosed = true
    this.#background.close()
  }

  #admit(exchange: Exchange): Visit | Refusal {
    try {
      return this.#isClosed ? { reason: 'closed' } : admit(this.#core.settings, exchange)
    } catch (error) {
      return this.#core.reporter.failed('callback-error', error)
    }
  }

  /** A look-up may take several reads, and the time limit is for them all. */
  #lookUp(visit: Visit): Awaitable<Lookup> {
    const lookup = lookUp(this.#core, visit, visit.exchange.req.headers)
    return lookup instanceof Promise ? inTime(this.#core.store, lookup) : lookup
  }

  #answer(visit: Visit, lookup: Lookup): Step {
    // Middleware above has begun the response already, so it is not ours to give or to keep.
    if (visit.exchange.res.headersSent) return this.#bypass(visit.exchange, { reason: 'incomplete' })
    return lookup.page ? this.#hit(visit, lookup.page) : this.#miss(visit, lookup)
  }

  #hit(visit: Visit, page: Page): Step {
    const { settings, reporter } = this.#core
    const now = settings.now()
    const reply = serve(settings, visit.exchange.res, page, now)
    if (!isReplayed(visit.exchange.req)) reporter.hit(visit, ageOf(page, now))
    return { reply }
  }

  #bypass(exchange: Exchange, { reason, note }: Refusal): Onward {
    const { req, res, url } = exchange
    const decision: Decision = { forward: reason === 'method' ? 'method' : 'bypass', reason, note }
    announce(this.#core.settings, res, decision)
    this.#core.reporter.forwarded({ method: req.method ?? '', url }, decision)
    const context = this.#attach(exchange)
    context.handOver = () => res.headersSent || res.removeHeader('cache-status')
    return { context }
  }

  #miss(visit: Visit, lookup: Lookup): Onward {
    // A visitor with credentials may yet turn out to be a bypass.
    if (!visit.credential && !isReplayed(visit.exchange.req)) this.#core.reporter.forwarded(visit, lookup)
    const context = this.#attach(visit.exchange)
    const recording = new Recording(this.#core, visit, lookup, context, (result) => {
      if (context.error !== undefined) this.#core.reporter.error(context.error)
      attempt(
        () => this.#settle(visit, lookup, result),
        (error) => this.#core.reporter.error(error),
      )
    })
    context.handOver = () => recording.handOver()
    return { context, recording }
  }

  #settle(visit: Visit, lookup: Lookup, result: Page | Refusal): void {
    const { reporter } = this.#core
    if (visit.credential)
      reporter.forwarded(visit, result === visit.credential ? decisionOf(visit, lookup, result) : lookup)
    if (result === visit.credential) return
    if (!('reason' in result)) {
      this.#unstorable.delete(visit.key)
      this.#onStored(result)
      reporter.stored(visit, result)
      return
    }
    reporter.skipped(visit, result)
    if (result.reason === 'ignored-query') {
      if (!this.#unstorable.has(visit.key) && !this.#isClosed) this.#background.render(visit, visit.key)
    } else if (!PASSING.has(result.reason) && !visit.hasIgnoredParams && !visit.credential)
      this.#unstorable.add(visit.key)
  }

  #attach(exchange: Exchange): Registrations {
    const context = contextOf(exchange.req)
    context.host = this.#host
    context.request = exchange.request
    exchange.locals().pageCache = context
    return context
  }
}
