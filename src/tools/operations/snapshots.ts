import type { Core } from '../../core/core.ts'
import type { TagCount } from '../../model/types.ts'
import { countTags, isLivePage, type Scanned } from '../../pages/scan.ts'
import { filterInTurns, sortInTurns } from '../../support/in-turns.ts'

/** A walk of the store is reused for this long, or for ten times what it took. */
const MIN_REUSE_MS = 1000
/** A store with fewer pages is simply walked again. */
const SMALL_STORE = 1000

export interface Snapshot {
  all: Scanned[]
  /** Newest first. */
  live: Scanned[]
  /** Of the live pages. */
  bytes: number
  tags: TagCount[]
}

/** Lets searching and paging through a large store share one walk of it. */
export class Snapshots {
  readonly #core: Core
  #latest: Promise<Snapshot> | undefined

  constructor(core: Core) {
    this.#core = core
  }

  take(): Promise<Snapshot> {
    if (this.#latest) return this.#latest
    const startedAt = performance.now()
    const taken = this.#walk()
    this.#latest = taken
    // Summaries from a memory store are its pages, which must not be kept from eviction for long.
    const release = (): unknown => this.#latest === taken && this.drop()
    taken.then(({ all }) => {
      if (all.length < SMALL_STORE) release()
      else setTimeout(release, Math.max(MIN_REUSE_MS, 10 * (performance.now() - startedAt))).unref()
    }, release)
    return taken
  }

  drop(): void {
    this.#latest = undefined
  }

  async #walk(): Promise<Snapshot> {
    const all: Scanned[] = []
    const tags = await countTags(this.#core, (batch) => all.push(...batch))
    const live = await filterInTurns(all, isLivePage)
    const newestFirst = await sortInTurns(live, (a, b) => b.page.lifetime.cachedAt - a.page.lifetime.cachedAt)
    return { all, live: newestFirst, bytes: live.reduce((total, { page }) => total + page.bytes, 0), tags }
  }
}
