import { setTimeout as sleep } from 'node:timers/promises'
import { judge } from '../invalidation/judge.ts'
import { inTime } from '../stores/store.ts'
import { type Awaitable, ignore } from '../support/awaitable.ts'
import { withDeadline } from '../support/deadline.ts'
import type { Visit } from './admit.ts'
import type { Core } from './core.ts'
import { type Flight, Flights } from './flights.ts'
import { isServable, type Lookup, lookUp } from './lookup.ts'
import { Unstorable } from './unstorable.ts'

/** A second round serves those whom the first did not: another variant, or a leader who left. */
const MAX_ROUNDS = 2
const FIRST_POLL = 5
const LAST_POLL = 100

/** How a request that missed goes on: with a page after all, as the leader of a flight, or on its own. */
export interface Turn {
  lookup: Lookup
  flight?: Flight | undefined
  /** Whether it waited for another's render. */
  waited?: boolean | undefined
}

/**
 * One render for a crowd. Waiters are never handed the leader's response: they look in the store again, so they get only
 * what any later request would.
 */
export class Crowd {
  readonly flights = new Flights()
  readonly unstorable: Unstorable
  readonly #core: Core
  #isClosed = false

  constructor(core: Core) {
    this.#core = core
    this.unstorable = new Unstorable(core.settings.now)
  }

  /** `arrivedAt` is by `performance.now()`. */
  join(visit: Visit, lookup: Lookup, arrivedAt: number): Awaitable<Turn> {
    return this.#round(visit, { lookup }, { arrivedAt, round: 1 })
  }

  /** Starts a flight if this render is worth waiting for and nobody leads one yet. */
  lead(visit: Visit, lookup: Lookup): Flight | undefined {
    const { method, hasIgnoredParams, headers, exchange } = visit
    const yieldsPage =
      method !== 'HEAD' && !hasIgnoredParams && headers.range === undefined && !exchange.req.socket?.destroyed
    if (!yieldsPage || !this.#isWorthWaiting(visit) || this.flights.get(lookup.key)) return undefined
    return this.flights.start(lookup.key, visit, lookup.stamp)
  }

  /** Lets every waiter go, and keeps them from choosing a new leader. */
  close(): void {
    this.#isClosed = true
    this.flights.landAll()
  }

  #isWorthWaiting(visit: Visit): boolean {
    return !this.#isClosed && this.#core.settings.maxWait > 0 && !this.unstorable.has(visit.key)
  }

  #round(visit: Visit, turn: Turn, progress: Progress): Awaitable<Turn> {
    const { lookup } = turn
    const ahead = this.flights.get(lookup.key)
    const isOpenToVisitor = !visit.credential || lookup.page !== undefined || ahead?.isPublic
    if (isServable(lookup) || progress.round > MAX_ROUNDS || !isOpenToVisitor || !this.#isWorthWaiting(visit))
      return turn
    if (ahead) return this.#follow(visit, turn, ahead, progress)
    const flight = this.lead(visit, lookup)
    return flight && this.#core.store.lock ? this.#claim(visit, { ...turn, flight }, progress) : { ...turn, flight }
  }

  #timeLeft({ arrivedAt }: Progress): number {
    return this.#core.settings.maxWait - (performance.now() - arrivedAt)
  }

  async #follow(visit: Visit, turn: Turn, ahead: Flight, progress: Progress): Promise<Turn> {
    const { store } = this.#core
    const verdict = judge(store, ahead.preview, turn.lookup.stamp)
    if ((verdict instanceof Promise ? await inTime(store, verdict) : verdict) === 'invalid') {
      ahead.land()
      return this.#round(visit, turn, progress)
    }
    const isLate = await withDeadline(ahead.landed, Math.max(1, Math.ceil(this.#timeLeft(progress))), 'a render').then(
      () => false,
      () => true,
    )
    if (isLate) {
      this.unstorable.add(visit.key)
      ahead.land()
    }
    const lookup = await lookUp(this.#core, visit)
    return this.#round(visit, { lookup, waited: true }, { ...progress, round: progress.round + 1 })
  }

  /** The leader in this process takes its turn among the processes. */
  async #claim(visit: Visit, turn: Turn & { flight: Flight }, progress: Progress): Promise<Turn> {
    const { store } = this.#core
    const { flight } = turn
    try {
      const spare = turn.waited ? store.timeout : store.timeout - (performance.now() - progress.arrivedAt)
      // Without the lock there may be a second render, which is better than a longer wait.
      const first = await inTime(store, this.#tryLock(visit, flight, turn.lookup), spare).catch(() => turn.lookup)
      const lookup = first ?? (await this.#awaitOtherProcess(visit, flight, progress))
      if (!isServable(lookup) && lookup.key === flight.key) return { lookup, flight, waited: turn.waited || !first }
      flight.land()
      return this.#round(visit, { lookup, waited: true }, { ...progress, round: progress.round + 1 })
    } catch (error) {
      flight.land()
      throw error
    }
  }

  /** Undefined if another process holds the lock. One may also have stored the page and unlocked since we looked. */
  async #tryLock(visit: Visit, flight: Flight, { stamp }: Lookup): Promise<Lookup | undefined> {
    return (await this.lock(flight)) ? lookUp(this.#core, visit, stamp) : undefined
  }

  /** Whether this process may render. The flight gives the lock up when it lands. */
  async lock(flight: Flight): Promise<boolean> {
    const { store, settings } = this.#core
    if (!store.lock || settings.maxWait === 0) return true
    const unlock = await store.lock(flight.key, settings.maxWait)
    if (!unlock) return false
    flight.unlock = unlock
    if (this.flights.get(flight.key) !== flight) flight.land()
    return true
  }

  async #awaitOtherProcess(visit: Visit, flight: Flight, progress: Progress): Promise<Lookup> {
    for (let delay = FIRST_POLL; ; delay = Math.min(delay * 1.5, LAST_POLL)) {
      await sleep(Math.max(1, Math.min(delay, this.#timeLeft(progress))))
      const isFree = await this.lock(flight).catch(ignore)
      // If that render stored nothing, the processes that waited for it go on in parallel rather than in a queue.
      flight.unlock?.()
      flight.unlock = undefined
      const lookup = await lookUp(this.#core, visit)
      if (isServable(lookup) || lookup.key !== flight.key || isFree !== false) return lookup
      if (this.#timeLeft(progress) <= 0) return lookup
    }
  }
}

interface Progress {
  arrivedAt: number
  round: number
}
