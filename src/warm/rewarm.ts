import { setTimeout } from 'node:timers'
import type { Runtime } from '../core/runtime.ts'
import { checkLedgerAll } from '../invalidation/check.ts'
import type { Stamp } from '../model/ledger.ts'
import type { Replay } from '../node/loopback.ts'
import { outsideRequest } from '../support/awaitable.ts'
import type { Popularity } from './popularity.ts'

const MAX_PAGES = 100
const CONCURRENCY = 4
/** Writes share a rewarming until they pause for this long. */
const PAUSE_MS = 200
/** Writes that keep coming put it off for no more than about this long. */
const MAX_DELAY_MS = 1000

/** Renders the most visited of the pages that an invalidation has reached, a few at a time. */
export class Rewarmer {
  readonly #runtime: Runtime
  readonly #popularity: Popularity
  /** By key, so that overlapping invalidations ask for a page once. */
  readonly #queue = new Map<string, Replay>()
  #workers = 0
  #scheduled: { before: Stamp; timer: NodeJS.Timeout; since: number } | undefined

  constructor(runtime: Runtime, popularity: Popularity) {
    this.#runtime = runtime
    this.#popularity = popularity
  }

  /** `before` is where the ledger stood before the invalidation. */
  async start(before: Stamp): Promise<void> {
    const { store, settings } = this.#runtime
    if (settings.shadow) return
    const ranked = this.#popularity.ranked()
    const pages = ranked.map(({ named }) => ({ ...named, stamp: before }))
    const verdicts = await checkLedgerAll(store, pages, await store.stamp())
    const reached = ranked.filter((_visited, at) => verdicts[at] !== 'valid').slice(0, MAX_PAGES)
    for (const { named, replay } of reached) if (replay) this.#queue.set(named.key, replay)
    await Promise.all(Array.from({ length: CONCURRENCY - this.#workers }, () => this.#work()))
  }

  /** Like `start`, but one rewarming serves the invalidations that come close together. It keeps no process alive. */
  schedule(before: Stamp): void {
    if (this.#scheduled) {
      const { timer, since } = this.#scheduled
      if (before.revision < this.#scheduled.before.revision) this.#scheduled.before = before
      if (performance.now() + PAUSE_MS - since <= MAX_DELAY_MS) timer.refresh()
      return
    }
    const run = (): void => {
      this.#scheduled = undefined
      if (!this.#runtime.hooks.isClosed)
        this.start(scheduled.before).catch((error) => this.#runtime.reporter.error(error))
    }
    const timer = outsideRequest(() => setTimeout(run, PAUSE_MS).unref())
    const scheduled = { before, timer, since: performance.now() }
    this.#scheduled = scheduled
  }

  async #work(): Promise<void> {
    this.#workers++
    for (const [key, replay] of this.#queue) {
      this.#queue.delete(key)
      await this.#runtime.background.renderNow(replay)
    }
    this.#workers--
  }
}
