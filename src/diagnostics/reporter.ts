import { channel } from 'node:diagnostics_channel'
import type { DriftEvent } from '../model/audit.ts'
import { type Decision, isBypass } from '../model/decision.ts'
import type { Exchange } from '../model/exchange.ts'
import { inputsOf } from '../model/key.ts'
import type { Page } from '../model/page.ts'
import type { Reason, Refusal } from '../model/reasons.ts'
import type { RevalidationOutcome } from '../model/revalidation.ts'
import { StoreError } from '../model/store.ts'
import type { CacheEvents, CacheStats, RequestEvent } from '../model/types.ts'
import { attempt, ignore } from '../support/awaitable.ts'
import { badInput, toError } from '../support/errors.ts'
import { type Warning, warnings } from './warnings.ts'

type EventName = keyof CacheEvents
type Listener<Name extends EventName> = (event: CacheEvents[Name]) => unknown
type Listeners = { [Name in EventName]: readonly Listener<Name>[] }

const EVENTS = [
  'hit',
  'miss',
  'bypass',
  'store',
  'skip',
  'bag',
  'clearing',
  'cleared',
  'clearFailed',
  'drift',
  'error',
] as const

function byEvent<Value>(make: (name: EventName) => Value): Record<(typeof EVENTS)[number], Value> {
  return Object.fromEntries(EVENTS.map((name) => [name, make(name)])) as Record<EventName, Value>
}

const channels = byEvent((name) => channel(`pagekeep:${name}`))

const MAX_WARNINGS = 100

/** A request as events tell of it. One that was bypassed has only its exchange. */
export interface Reported {
  exchange: Exchange
  pathRoute?: { pattern: string } | undefined
  isBackground: boolean
  /** The key of its page. */
  key?: string
  /** By `performance.now()`. */
  arrivedAt?: number
}

/** An entry of the `routes` option says more than a framework's route that takes every path. */
export function routeOf({ exchange, pathRoute }: Reported): string | undefined {
  const route = exchange.route()
  return route === undefined || /^[/{(]*[.*]/.test(route) ? (pathRoute?.pattern ?? route) : route
}

function requestEvent<More extends object>(
  request: Reported,
  route: string | undefined,
  more: More,
): RequestEvent & More {
  const { exchange, isBackground, arrivedAt } = request
  const duration = arrivedAt === undefined ? 0 : performance.now() - arrivedAt
  const event = {
    method: exchange.req.method ?? '',
    url: exchange.url,
    route,
    duration,
    background: isBackground,
    ...more,
  }
  // Not enumerable, so that an event can still be logged or turned into JSON.
  const value = exchange.place === 'wrap' ? exchange.req : exchange.request
  return Object.defineProperty(event, 'request', { value }) as RequestEvent & More
}

/** Hears of each request with its exchange, which events leave out. It must not throw. */
export interface RequestObserver {
  hit?(request: Reported, isStale: boolean, isRevalidated: boolean): void
  forwarded?(request: Reported, decision: Decision): void
  stored?(request: Reported): void
  skipped?(request: Reported, refusal: Refusal): void
}

/** Turns what the cache does into events, counts and warnings. A listener can fail without harming anything. */
export class Reporter {
  readonly observers = new Set<RequestObserver>()
  /** Set and counted by shadow mode. */
  shadow: CacheStats['shadow']
  readonly #warns: boolean
  readonly #warned = new Set<string>()
  readonly #counts = { hits: 0, misses: 0, bypasses: 0, stores: 0, errors: 0 }
  readonly #reasons: CacheStats['reasons'] = {}
  #revalidations: CacheStats['revalidations']
  readonly #drifts: CacheStats['drifts'] = { stale: 0, input: 0, volatile: 0 }
  readonly #listeners: Listeners = byEvent((): never[] => [])

  constructor(warns: boolean) {
    this.#warns = warns
  }

  /** Gives each as a process warning, unless one with its code and subject has been given. */
  warn(...given: readonly Warning[]): void {
    for (const { code, message, subject = '' } of given) {
      if (!this.#warns || this.#warned.has(code + subject) || this.#warned.size >= MAX_WARNINGS) continue
      this.#warned.add(code + subject)
      process.emitWarning(`${message} Silence this with \`warnings: false\`.`, { code })
    }
  }

  /** Warns of a lifetime under a second, or of whole minutes in seconds that are not also a round number of milliseconds. */
  checkLifetime(value: unknown): void {
    if (typeof value === 'number' && value > 0 && (value < 1000 || (value % 60 === 0 && value % 500 !== 0)))
      this.warn(warnings.PAGEKEEP_MILLISECONDS(value))
  }

  on<Name extends EventName>(name: Name, listener: Listener<Name>): void {
    if (typeof listener !== 'function') throw badInput('on()', 'a function as its listener', listener)
    Object.assign(this.#listeners, { [name]: [...this.#listenersOf(name), listener] })
  }

  off<Name extends EventName>(name: Name, listener: Listener<Name>): void {
    Object.assign(this.#listeners, { [name]: this.#listenersOf(name).filter((each) => each !== listener) })
  }

  emit<Name extends EventName>(name: Name, event: CacheEvents[Name]): void {
    const published = channels[name]
    if (published.hasSubscribers) published.publish(event)
    const recover = name === 'error' ? ignore : (error: unknown): void => this.error(error)
    for (const listener of this.#listeners[name]) attempt(() => listener(event), recover)
  }

  hit(request: Reported, page: Page, age: number, stale: boolean, isRevalidated = false): void {
    if (isRevalidated) this.#countRevalidation('revalidated')
    else this.#counts.hits++
    for (const observer of this.observers) observer.hit?.(request, stale, isRevalidated)
    if (this.#isHeard('hit')) this.emit('hit', requestEvent(request, page.route, { age, stale }))
  }

  /** A request that went on to the app. */
  forwarded(request: Reported, decision: Decision & { page?: Page | undefined }): void {
    const { reason, note, revalidation } = decision
    for (const observer of this.observers) observer.forwarded?.(request, decision)
    if (revalidation && (revalidation !== 'revalidated' || reason === 'shadow')) this.#countRevalidation(revalidation)
    if (reason && isBypass(decision)) {
      this.#counts.bypasses++
      this.#countReason(reason)
      if (this.#isHeard('bypass')) this.emit('bypass', requestEvent(request, routeOf(request), { reason, note }))
    } else {
      this.#counts.misses++
      if (this.#isHeard('miss'))
        this.emit('miss', requestEvent(request, decision.page?.route ?? routeOf(request), { reason }))
    }
  }

  stored(request: Reported, { route, tags, vary, lifetime, bytes }: Page): void {
    this.#counts.stores++
    for (const observer of this.observers) observer.stored?.(request)
    if (!this.#isHeard('store')) return
    const page = { tags: [...tags], inputs: inputsOf(vary), expiresAt: new Date(lifetime.staleAt), bytes }
    this.emit('store', requestEvent(request, route, page))
  }

  skipped(request: Reported, refusal: Refusal): void {
    this.#countReason(refusal.reason)
    for (const observer of this.observers) observer.skipped?.(request, refusal)
    const { reason, note } = refusal
    if (this.#isHeard('skip')) this.emit('skip', requestEvent(request, routeOf(request), { reason, note }))
  }

  drifted(drift: DriftEvent): void {
    this.#drifts[drift.kind]++
    this.emit('drift', drift)
  }

  error(thrown: unknown): void {
    if (!(thrown instanceof StoreError)) this.emitError(toError(thrown))
  }

  emitError(error: Error): void {
    this.#counts.errors++
    if (this.#listeners.error.length === 0) this.warn(warnings.PAGEKEEP_ERROR(error))
    this.emit('error', error)
  }

  /** Reports an error, and gives the refusal that stands in for whatever failed. */
  failed(reason: Reason & `${string}-error`, thrown: unknown): Refusal {
    this.error(thrown)
    return { reason }
  }

  counts(): Omit<CacheStats, 'pages' | 'bytes'> {
    const { hits, misses } = this.#counts
    return {
      ...this.#counts,
      hitRatio: hits / (hits + misses) || 0,
      reasons: { ...this.#reasons },
      drifts: { ...this.#drifts },
      ...(this.#revalidations && { revalidations: { ...this.#revalidations } }),
      ...(this.shadow && { shadow: { ...this.shadow } }),
    }
  }

  #isHeard(name: EventName): boolean {
    return this.#listeners[name].length > 0 || channels[name].hasSubscribers
  }

  #countRevalidation(outcome: RevalidationOutcome): void {
    this.#revalidations ??= {}
    this.#revalidations[outcome] = (this.#revalidations[outcome] ?? 0) + 1
  }

  #countReason(reason: Reason): void {
    this.#reasons[reason] = (this.#reasons[reason] ?? 0) + 1
  }

  #listenersOf<Name extends EventName>(name: Name): readonly Listener<Name>[] {
    if (Object.hasOwn(this.#listeners, name)) return this.#listeners[name]
    throw badInput('on()', `one of the events ${Object.keys(this.#listeners).join(', ')}`, name)
  }
}
