import type { Core } from '../core/core.ts'
import { outsideRequest } from '../support/awaitable.ts'
import { scan } from './scan.ts'

const AFTER_INVALIDATION = 1000
const AFTER_STORE = 5 * 60_000
/** A sweep is followed by a rest this many times as long, which caps its share of the processor. */
const REST = 20

/**
 * Frees the space of dead pages, off the request path. A shared store expires or evicts its own pages and is costly to
 * walk, so it is swept only after `clear()`.
 */
export class Sweeper {
  readonly #core: Core
  #timer: NodeJS.Timeout | undefined
  #dueAt = Number.POSITIVE_INFINITY
  #restUntil = 0
  #sweeping: Promise<void> = Promise.resolve()
  #isClosed = false

  constructor(core: Core) {
    this.#core = core
    if (!core.store.fetch) core.hooks.stored.add(() => this.#schedule(AFTER_STORE))
    core.hooks.closing.add(() => this.#close())
  }

  invalidated(everything: boolean): void {
    if (everything || !this.#core.store.fetch) this.#schedule(AFTER_INVALIDATION)
  }

  async #close(): Promise<void> {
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
      this.#sweeping = this.#sweeping.then(() => this.#sweep()).catch((error) => this.#core.reporter.error(error))
    }
    this.#timer = outsideRequest(() => setTimeout(start, dueAt - now).unref())
  }

  async #sweep(): Promise<void> {
    const { store } = this.#core
    const startedAt = performance.now()
    this.#dueAt = Number.POSITIVE_INFINITY
    for await (const batch of scan(this.#core)) {
      if (this.#isClosed) return
      // Another host's files and clock may differ from ours; only the ledger speaks for all.
      const dead = batch.filter(({ use, reason }) => use === 'none' && (!store.fetch || reason === 'invalidated'))
      await Promise.all(dead.map(({ page }) => store.delete(page.key)))
    }
    this.#restUntil = performance.now() + REST * (performance.now() - startedAt)
  }
}
