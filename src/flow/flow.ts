import type { ContextHost, Registrations } from '../context/context.ts'
import { contextOf, existingContext, holdContext } from '../context/current.ts'
import { filterResponse, type Stage } from '../dynamic/filter-response.ts'
import { markersOf } from '../dynamic/fragments.ts'
import { holeStage } from '../dynamic/stages.ts'
import { personalise } from '../dynamic/template.ts'
import type { Settings } from '../options/settings.ts'
import type { Page } from '../page/page.ts'
import type { Decision } from '../report/decision.ts'
import type { Refusal } from '../report/reasons.ts'
import { type Awaitable, attempt, when } from '../support/awaitable.ts'
import { setMethod } from '../support/set-method.ts'
import { admit, type Visit } from './admit.ts'
import { Background } from './background.ts'
import { Compressor } from './compressor.ts'
import type { Core } from './core.ts'
import { Crowd, type Turn } from './crowd.ts'
import type { Exchange } from './exchange.ts'
import { isServable, type Lookup, lookUp } from './lookup.ts'
import { flightOf, type Replay } from './loopback.ts'
import { Miss, type MissParts } from './miss.ts'
import { Popularity } from './popularity.ts'
import { preparedHead } from './prepared-head.ts'
import { Secrets } from './secrets.ts'
import { ageOf, announce, type Hit, hitOn } from './serve.ts'
import { invalidateAfter, isWrite, showOwnTags } from './writes.ts'

/** What an adapter does next: send a stored page, or run the app within a context. */
export type Step = Hit | Onward

export interface Onward {
  page?: undefined
  context: Registrations
  miss?: Miss | undefined
  /** Fills the holes. It is on the response already, for an adapter to apply sooner if it can. */
  holes?: Stage | undefined
}

/** How the flow reaches the managing side of its cache. */
export interface FlowHooks {
  onStored(page: Page): void
  onServed(page: Page): void
  /** A visitor has changed what is at these paths. It does not reject. */
  onWritten(paths: string[]): Awaitable<undefined>
}

const HIT: Decision = {}

/** The one way through the cache: admit, look up, wait with the crowd, then serve or record. It never throws or rejects. */
export class Flow {
  readonly settings: Settings
  readonly popularity: Popularity
  readonly #compressor: Compressor
  readonly #parts: MissParts
  readonly #hooks: FlowHooks
  readonly #host: ContextHost
  #isClosed = false

  constructor(core: Core, host: ContextHost, hooks: FlowHooks) {
    const crowd = new Crowd(core)
    this.settings = core.settings
    this.#compressor = new Compressor(core)
    this.popularity = new Popularity(core.settings)
    this.#parts = {
      ...core,
      crowd,
      popularity: this.popularity,
      background: new Background(core, crowd),
      onStored: (page) => this.stored(page),
    }
    this.#hooks = hooks
    this.#host = host
  }

  enter(exchange: Exchange): Awaitable<Step> {
    const context = existingContext(exchange.req)
    if (context?.host === this.#host && !(context.yieldsToMount && exchange.place === 'mount')) return { context }
    context?.handOver?.()

    const visit = this.#admit(exchange)
    if ('reason' in visit) return this.#bypass(exchange, visit)
    return attempt(
      () => when(this.#takeTurn(visit), (turn) => this.#answer(visit, turn)),
      (error) => this.#bypass(exchange, this.#parts.reporter.failed('store-error', error)),
    )
  }

  /** For every page that has been stored, by a render or by hand. */
  stored(page: Page): void {
    if (page.place === 'wrap') preparedHead(page)
    this.#compressor.stored(page)
    this.#hooks.onStored(page)
  }

  /** Makes a request again with no visitor waiting. It does not reject. */
  renderAgain(request: Replay): Promise<void> {
    return this.#parts.background.renderNow(request)
  }

  close(): void {
    this.#isClosed = true
    this.#compressor.close()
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
      if (!this.#meetsDemands(visit, lookup)) {
        const forward = lookup.use === 'fresh' ? 'request' : 'stale'
        return { lookup: { ...lookup, use: 'none', forward } }
      }
      // A page that a mount recorded is that mount's to serve, or to wait for.
      return isServable(lookup) || lookup.reason === 'inner-cache'
        ? { lookup }
        : this.#parts.crowd.join(visit, lookup, arrivedAt ?? performance.now())
    })
  }

  #meetsDemands({ demands }: Visit, lookup: Lookup): boolean {
    const { page, use } = lookup
    if (!demands || !page || !isServable(lookup)) return true
    const now = this.#parts.settings.now()
    return use === 'fresh' && ageOf(page, now) < demands.maxAge && page.lifetime.staleAt - now >= demands.minFresh
  }

  #answer(visit: Visit, turn: Turn): Awaitable<Step> {
    const { lookup, flight } = turn
    // Middleware above has begun the response already, so it is not ours to give or to keep.
    if (visit.exchange.res.headersSent) {
      flight?.land()
      return this.#bypass(visit.exchange, { reason: 'incomplete' })
    }
    const page = isServable(lookup) ? lookup.page : undefined
    if (page && !page.dynamic) return this.#hit(visit, page, turn)
    if (page?.dynamic) {
      const { dynamic } = page
      return attempt(
        () =>
          when(personalise(this.#parts, visit.exchange, page, dynamic), (pieces) =>
            this.#hit(visit, page, turn, pieces),
          ),
        (error) => this.#bypass(visit.exchange, this.#parts.reporter.failed('callback-error', error)),
      )
    }
    const context = this.#attach(visit.exchange)
    const holes = this.#filterHoles(visit.exchange, context, true)
    return { context, holes, miss: new Miss(this.#parts, visit, turn, context) }
  }

  #hit(visit: Visit, page: Page, { lookup, waited }: Turn, pieces?: Buffer[]): Step {
    const { settings, reporter, background } = this.#parts
    const isStale = lookup.use === 'stale'
    const decision: Decision = isStale
      ? { reason: 'stale-while-revalidate' }
      : waited
        ? { forward: 'uri-miss', collapsed: true }
        : HIT
    const hit = hitOn(page, settings.now(), decision, pieces)
    if (!visit.isBackground) reporter.hit(visit, hit.age, isStale)
    if (page.compression === 'pending' && visit.headers['accept-encoding']) this.#compressor.request(page)
    this.popularity.note(visit, page)
    if (!isStale) this.#hooks.onServed(page)
    if (isStale) background.render(visit, lookup)
    return hit
  }

  #bypass(exchange: Exchange, { reason, note }: Refusal): Onward {
    const { req, res, url } = exchange
    const { settings, reporter } = this.#parts
    const decision: Decision = { forward: reason === 'method' ? 'method' : 'bypass', reason, note }
    announce(settings, res, decision)
    reporter.forwarded({ method: req.method ?? '', url }, decision)
    showOwnTags(req)
    if (isWrite(settings, req.method) && !this.#isClosed) invalidateAfter(exchange, this.#hooks.onWritten)
    const context = this.#attach(exchange)
    const holes = this.#filterHoles(exchange, context, false)
    // A fragment is shared even from here, so it must not hold this visitor's token.
    if (this.#host.keepsFragments) context.secrets ??= new Secrets(exchange)
    // Only these can turn out differently once the framework has the request.
    context.yieldsToMount &&= reason === 'callback-error' || reason === 'request-body'
    setMethod(context, 'handOver', () => res.headersSent || res.removeHeader('cache-status'))
    return { context, holes }
  }

  #filterHoles(exchange: Exchange, context: Registrations, isRecorded: boolean): Stage | undefined {
    if (!this.settings.holes) return undefined
    const markers = markersOf(context)
    const stage = holeStage(this.#parts, exchange, context, markers, isRecorded)
    filterResponse(exchange.res, stage, () => markers.areHolesFilled)
    return stage
  }

  #attach(exchange: Exchange): Registrations {
    const context = contextOf(exchange.req)
    if (!context.host) holdContext(exchange.res)
    context.host = this.#host
    context.exchange = exchange
    context.yieldsToMount = exchange.place === 'wrap'
    exchange.locals().pageCache = context
    return context
  }
}
