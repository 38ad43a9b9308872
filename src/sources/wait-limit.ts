/** A wait this short is always allowed, since it costs a connection about as much as a query does. */
const FREE_MS = 5
/** Each millisecond without a wait makes up for this much waiting, so that waits may fill a fifth of the time. */
const RECOVERY_RATE = 0.25

/**
 * Limits the share of time for which results are kept from the app. A result that waits keeps its connection out of the
 * pool, and the queue for that pool cannot be seen from here. Waits that overlap count once, so the pool's size does not matter.
 */
export class WaitLimit {
  readonly #burstMs: number
  /** The waiting that had not been made up for at `#countedUntil`. */
  #excessMs = 0
  #countedUntil = 0

  /** `burstMs` is how much waiting in a row is allowed. One wait never exceeds it alone, however long it takes. */
  constructor(burstMs: number) {
    this.#burstMs = burstMs
  }

  /** Whether a result may wait for `work`, which must not reject. It is timed either way, to tell when waiting can resume. */
  allows(work: Promise<unknown>): boolean {
    const startedAt = performance.now()
    work.then(() => this.#count(startedAt + FREE_MS, performance.now()))
    return this.#excessAt(startedAt) <= this.#burstMs
  }

  #count(start: number, end: number): void {
    const from = Math.max(start, this.#countedUntil)
    if (end <= from) return
    this.#excessMs = Math.min(this.#excessAt(from) + Math.min(end - from, this.#burstMs), 2 * this.#burstMs)
    this.#countedUntil = end
  }

  #excessAt(time: number): number {
    return Math.max(0, this.#excessMs - (time - this.#countedUntil) * RECOVERY_RATE)
  }
}
