import type { ContextHost, Registrations } from '../context/context.ts'
import { contextOf, existingContext } from '../context/current.ts'
import type { Page } from '../page/page.ts'
import type { Decision } from '../report/decision.ts'
import type { Refusal } from '../report/reasons.ts'
import { type Awaitable, attempt, when } from '../support/awaitable.ts'
import { admit, type Visit } from './admit.ts'
import { Background } from './background.ts'
import type { Core } from './core.ts'
import { Crowd, type Turn } from './crowd.ts'
import type { Exchange } from './exchange.ts'
import { isServable, type Lookup, lookUp } from './lookup.ts'
import { flightOf } from './loopback.ts'
import { Miss, type MissParts } from './miss.ts'
import { ageOf, announce, serveHead } from './serve.ts'
import { invalidateAfter, isWrite } from './writes.ts'

/** What an adapter does next: send a stored page, whose head is on the response, or run the app within a context. */
export type Step = { page: Page } | Onward

export interface Onward {
  page?: undefined
  context: Registrations
  miss?: Miss | undefined
}

/** How the flow reaches the managing side of its cache. */
export interface FlowHooks {
  onStored(page: Page): void
  /** A visitor has changed what is at these paths. It does not reject. */
  onWritten(paths: string[]): Awaitable<undefined>
}

const HIT: Decision = {}

/** The one way through the cache: admit, look up, wait with the crowd, then serve or record. It never throws or rejects. */
export class Flow {
  readonly #parts: MissParts
  readonly #hooks: FlowHooks
  readonly #host: ContextHost
  #isClosed = false

  constructor(core: Core, hooks: FlowHooks) {
    const crowd = new Crowd(core)
    this.#parts = { ...core, crowd, background: new Background(core, crowd), onStored: hooks.onStored }
    this.#hooks = hooks
    this.#host = { now: core.settings.now, noteLifetime: (lifetime) => core.reporter.warnings.lifetime(lifetime) }
  }

  enter(exchange: Exchange): Awaitable<Step> {
    const context = existingContext(exchange.req)
    if (context?.host === this.#host) return { context }
    context?.handOver?.()

    const visit = this.#admit(exchange)
    if ('reason' in visit) return this.#bypass(exchange, visit)
    return attempt(
      () => when(this.#takeTurn(visit), (turn) => this.#answer(visit, turn)),
      (error) => this.#bypass(exchange, this.#parts.reporter.failed('store-error', error)),
    )
  }

  close(): void {
    this.#isClosed = true
    this.#parts.background.close()
    this.#parts.crowd.close()
  }

  #admit(exchange: Exchange): Visit | Refusal {
    try {
      return this.#isClosed ? { reason: 'closed' } : admit(this.#parts.settings, exchange)
    } catch (error) {
      return this.#parts.reporter.failed('callback-error', error)
    }
  }

  #takeTurn(visit: Visit): Awaitable<Turn> {
    const found = lookUp(this.#parts, visit)
    const arrivedAt = found instanceof Promise ? performance.now() : undefined
    return when(found, (lookup): Awaitable<Turn> => {
      if (visit.isBackground) {
        const flight = flightOf(visit.exchange.req)
        return { lookup: lookup.use === 'fresh' ? lookup : { ...lookup, use: 'none' }, flight }
      }
      if (!this.#meetsDemands(visit, lookup))
        return { lookup: { ...lookup, use: 'none', forward: 'request', reason: undefined } }
      return isServable(lookup) ? { lookup } : this.#parts.crowd.join(visit, lookup, arrivedAt ?? performance.now())
    })
  }

  #meetsDemands({ demands }: Visit, lookup: Lookup): boolean {
    const { page, use } = lookup
    if (!demands || !page || !isServable(lookup)) return true
    const now = this.#parts.settings.now()
    return use === 'fresh' && ageOf(page, now) < demands.maxAge && page.lifetime.staleAt - now >= demands.minFresh
  }

  #answer(visit: Visit, turn: Turn): Step {
    const { lookup, flight } = turn
    // Middleware above has begun the response already, so it is not ours to give or to keep.
    if (visit.exchange.res.headersSent) {
      flight?.land()
      return this.#bypass(visit.exchange, { reason: 'incomplete' })
    }
    if (lookup.page && isServable(lookup)) return this.#hit(visit, lookup.page, turn)
    const context = this.#attach(visit.exchange)
    return { context, miss: new Miss(this.#parts, visit, turn, context) }
  }

  #hit(visit: Visit, page: Page, { lookup, waited }: Turn): Step {
    const { settings, reporter, background } = this.#parts
    const isStale = lookup.use === 'stale'
    const decision: Decision = isStale
      ? { reason: 'stale-while-revalidate' }
      : waited
        ? { forward: 'uri-miss', collapsed: true }
        : HIT
    serveHead(settings, visit.exchange.res, page, decision)
    if (!visit.isBackground) reporter.hit(visit, ageOf(page, settings.now()), isStale)
    if (isStale) background.render(visit, lookup)
    return { page }
  }

  #bypass(exchange: Exchange, { reason, note }: Refusal): Onward {
    const { req, res, url } = exchange
    const { settings, reporter } = this.#parts
    const decision: Decision = { forward: reason === 'method' ? 'method' : 'bypass', reason, note }
    announce(settings, res, decision)
    reporter.forwarded({ method: req.method ?? '', url }, decision)
    if (isWrite(settings, req.method) && !this.#isClosed) invalidateAfter(exchange, this.#hooks.onWritten)
    const context = this.#attach(exchange)
    context.handOver = () => res.headersSent || res.removeHeader('cache-status')
    return { context }
  }

  #attach(exchange: Exchange): Registrations {
    const context = contextOf(exchange.req)
    context.host = this.#host
    context.request = exchange.request
    exchange.locals().pageCache = context
    return context
  }
}
