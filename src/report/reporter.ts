import { channel } from 'node:diagnostics_channel'
import type { Page } from '../page/page.ts'
import { StoreError } from '../stores/store.ts'
import { attempt, ignore } from '../support/awaitable.ts'
import { badInput, toError } from '../support/errors.ts'
import type { CacheEvents, CacheStats, RequestEvent } from '../types.ts'
import { type Decision, isBypass } from './decision.ts'
import type { Reason, Refusal } from './reasons.ts'
import { Warnings } from './warnings.ts'

type EventName = keyof CacheEvents
type Listener<Name extends EventName> = (event: CacheEvents[Name]) => unknown
type Listeners = { [Name in EventName]: readonly Listener<Name>[] }

const EVENTS = ['hit', 'miss', 'bypass', 'store', 'skip', 'bag', 'clearing', 'cleared', 'clearFailed', 'error'] as const

function byEvent<Value>(make: (name: EventName) => Value): Record<(typeof EVENTS)[number], Value> {
  return Object.fromEntries(EVENTS.map((name) => [name, make(name)])) as Record<EventName, Value>
}

const channels = byEvent((name) => channel(`pagekeep:${name}`))

/** Turns what the cache does into events, counts and warnings. A listener can fail without harming anything. */
export class Reporter {
  readonly warnings: Warnings
  readonly #counts = { hits: 0, misses: 0, bypasses: 0, stores: 0, errors: 0 }
  readonly #reasons: CacheStats['reasons'] = {}
  readonly #listeners: Listeners = byEvent((): never[] => [])

  constructor(warn: boolean) {
    this.warnings = new Warnings(warn)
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

  hit({ method, url }: RequestEvent, age: number, stale: boolean): void {
    this.#counts.hits++
    this.warnings.served()
    if (this.#listeners.hit.length > 0 || channels.hit.hasSubscribers) this.emit('hit', { method, url, age, stale })
  }

  /** A request that went on to the app. */
  forwarded({ method, url }: RequestEvent, decision: Decision): void {
    const { reason, note } = decision
    if (reason && isBypass(decision)) {
      this.#counts.bypasses++
      this.#refused({ reason, note })
      this.emit('bypass', { method, url, reason, note })
    } else {
      this.#counts.misses++
      this.emit('miss', { method, url, reason })
    }
  }

  stored({ method, url }: RequestEvent, { tags, lifetime, bytes }: Page): void {
    this.#counts.stores++
    this.warnings.stored()
    this.emit('store', { method, url, tags: [...tags], expiresAt: new Date(lifetime.staleAt), bytes })
  }

  skipped({ method, url }: RequestEvent, refusal: Refusal): void {
    this.#refused(refusal)
    this.emit('skip', { method, url, reason: refusal.reason, note: refusal.note })
  }

  error(thrown: unknown): void {
    if (!(thrown instanceof StoreError)) this.emitError(toError(thrown))
  }

  emitError(error: Error): void {
    this.#counts.errors++
    if (this.#listeners.error.length === 0) this.warnings.unheardError(error)
    this.emit('error', error)
  }

  /** Reports an error, and gives the refusal that stands in for whatever failed. */
  failed(reason: Reason & `${string}-error`, thrown: unknown): Refusal {
    this.error(thrown)
    return { reason }
  }

  counts(): Omit<CacheStats, 'pages' | 'bytes'> {
    const { hits, misses } = this.#counts
    return { ...this.#counts, hitRatio: hits / (hits + misses) || 0, reasons: { ...this.#reasons } }
  }

  #refused(refusal: Refusal): void {
    this.#reasons[refusal.reason] = (this.#reasons[refusal.reason] ?? 0) + 1
    this.warnings.refused(refusal)
  }

  #listenersOf<Name extends EventName>(name: Name): readonly Listener<Name>[] {
    if (Object.hasOwn(this.#listeners, name)) return this.#listeners[name]
    throw badInput('on()', `one of the events ${Object.keys(this.#listeners).join(', ')}`, name)
  }
}
