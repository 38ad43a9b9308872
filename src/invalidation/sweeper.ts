import type { PageSummary } from '../model/page.ts'
import type { Reason } from '../model/reasons.ts'
import type { Store } from '../model/store.ts'
import { outsideRequest } from '../support/awaitable.ts'

const AFTER_INVALIDATION_MS = 1000
const AFTER_STORE_MS = 5 * 60_000
/** A sweep is followed by a rest this many times as long, which caps its share of the processor. */
const REST = 20
/** Under steady writes, sweeping every second would cost a quiet site a large share of its time. */
const MIN_REST_MS = 30_000

interface SweeperParts {
  store: Store
  /** Every stored page, in batches, with what it is still good for. */
  scan(): AsyncIterable<{ page: PageSummary; use: string; reason?: Reason | undefined }[]>
  /** Whether an invalidated page may yet be of use. */
  spares?(page: PageSummary): boolean
  onError(error: unknown): void
}

/**
 * Frees the space of dead pages, off the request path. A shared store expires or evicts its own pages and is costly to
 * walk, so it is swept only after `clear()`.
 */
export class Sweeper {
  readonly #parts: SweeperParts
  #timer: NodeJS.Timeout | undefined
  #dueAt = Number.POSITIVE_INFINITY
  #restUntil = 0
  #sweptAt = Number.NEGATIVE_INFINITY
  #sweeping: Promise<void> = Promise.resolve()
  #isClosed = false

  constructor(parts: SweeperParts) {
    this.#parts = parts
  }

  stored(): void {
    if (!this.#parts.store.isShared) this.#schedule(AFTER_STORE_MS)
  }

  invalidated(everything: boolean): void {
    if (everything) this.#schedule(AFTER_INVALIDATION_MS)
    else if (!this.#parts.store.isShared)
      this.#schedule(Math.max(AFTER_INVALIDATION_MS, this.#sweptAt + MIN_REST_MS - performance.now()))
  }

  async close(): Promise<void> {
    this.#isClosed = true
    clearTimeout(this.#timer)
    await this.#sweeping
  }

  #schedule(delay: number): void {
    const now = performance.now()
    const dueAt = Math.max(now + delay, this.#restUntil)
    if (this.#isClosed || dueAt >= this.#dueAt) return
    clearTimeout(this.#timer)
    this.#dueAt = dueAt
    const start = (): void => {
      this.#sweeping = this.#sweeping.then(() => this.#sweep()).catch(this.#parts.onError)
    }
    this.#timer = outsideRequest(() => setTimeout(start, dueAt - now).unref())
  }

  async #sweep(): Promise<void> {
    const { store, spares } = this.#parts
    const startedAt = performance.now()
    this.#sweptAt = startedAt
    this.#dueAt = Number.POSITIVE_INFINITY
    for await (const batch of this.#parts.scan()) {
      if (this.#isClosed) return
      // Another host's files and clock may differ from ours; only the ledger speaks for all.
      const dead = batch.filter(({ use, reason }) => use === 'none' && (!store.isShared || reason === 'invalidated'))
      await Promise.all(dead.map(({ page }) => spares?.(page) || store.delete(page.key)))
    }
    this.#restUntil = performance.now() + REST * (performance.now() - startedAt)
  }
}
