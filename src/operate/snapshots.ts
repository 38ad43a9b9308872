import type { Core } from '../flow/core.ts'
import { isLivePage, type Surveyed, survey, tallyTags } from '../manage/survey.ts'
import type { TagCount } from '../types.ts'

/** A walk of the store is reused for this long, or for ten times what it took. */
const MIN_REUSE = 1000
/** A store with fewer pages is simply walked again. */
const SMALL_STORE = 1000

export interface Snapshot {
  all: Surveyed[]
  /** Newest first. */
  live: Surveyed[]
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
      else setTimeout(release, Math.max(MIN_REUSE, 10 * (performance.now() - startedAt))).unref()
    }, release)
    return taken
  }

  drop(): void {
    this.#latest = undefined
  }

  async #walk(): Promise<Snapshot> {
    const all: Surveyed[] = []
    for await (const batch of survey(this.#core)) all.push(...batch)
    const live = all.filter(isLivePage).sort((a, b) => b.page.lifetime.cachedAt - a.page.lifetime.cachedAt)
    return { all, live, tags: tallyTags(live.map(({ page }) => page.tags)) }
  }
}
