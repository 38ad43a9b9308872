import type { Judged } from '../invalidation/judge.ts'
import type { Stamp } from '../invalidation/ledger.ts'
import type { Wanted } from './lookup.ts'

/** A render under way, for which other requests may wait. */
export class Flight {
  readonly key: string
  readonly #subject: Pick<Judged, 'key' | 'baseKey' | 'identity' | 'vary' | 'stamp'>
  readonly #onLand: () => void
  #landed: Promise<void> | undefined
  #resolve: (() => void) | undefined
  #hasLanded = false
  /** The tags that the render has registered so far. */
  tags: ReadonlySet<string> = new Set()
  /** Whether its page will be open to visitors with credentials. */
  isPublic = false
  /** Gives up the lock that keeps other processes from rendering too. */
  unlock: (() => void) | undefined

  constructor(key: string, visit: Wanted, stamp: Stamp, onLand: () => void) {
    this.key = key
    this.#subject = { key, baseKey: visit.key, identity: visit.identity, vary: {}, stamp }
    this.#onLand = onLand
  }

  /** What is known of the coming page, to judge whether it has been invalidated already. */
  get preview(): Judged {
    return { ...this.#subject, tags: [...this.tags] }
  }

  get landed(): Promise<void> {
    this.#landed ??= this.#hasLanded ? Promise.resolve() : new Promise((resolve) => (this.#resolve = resolve))
    return this.#landed
  }

  land(): void {
    this.unlock?.()
    this.unlock = undefined
    if (this.#hasLanded) return
    this.#hasLanded = true
    this.#onLand()
    this.#resolve?.()
  }
}

export class Flights {
  readonly #byKey = new Map<string, Flight>()

  get(key: string): Flight | undefined {
    return this.#byKey.get(key)
  }

  start(key: string, visit: Wanted, stamp: Stamp): Flight {
    const flight = new Flight(key, visit, stamp, () => this.#byKey.get(key) === flight && this.#byKey.delete(key))
    this.#byKey.set(key, flight)
    return flight
  }

  landAll(): void {
    for (const flight of this.#byKey.values()) flight.land()
  }
}
