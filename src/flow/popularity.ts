import { LRUCache } from 'lru-cache'
import { joinTarget } from '../http/url.ts'
import type { Named } from '../invalidation/names.ts'
import type { Settings } from '../options/settings.ts'
import type { Page } from '../page/page.ts'
import type { Visit } from './admit.ts'
import type { Replay } from './loopback.ts'
import { replayOf } from './replay-of.ts'

const MAX_BYTES = 2 * 1024 * 1024
const RECORD_OVERHEAD = 2000

/** A page that this process has lately served, and how to render it again. It outlives the page's invalidation. */
export interface Visited {
  visits: number
  /** Path and query. */
  url: string
  named: Named
  replay: Replay | undefined
}

/** Counts visits to the most recently seen shared pages, some 1,000 of them. */
export class Popularity {
  readonly #settings: Settings
  readonly #records = new LRUCache<string, Visited>({
    maxSize: MAX_BYTES,
    sizeCalculation: ({ named }) => RECORD_OVERHEAD + 3 * named.key.length + 50 * named.tags.length,
  })

  constructor(settings: Settings) {
    this.#settings = settings
  }

  note(visit: Visit, page: Page): void {
    const record = this.#records.get(page.key)
    const visits = (record?.visits ?? 0) + (visit.isBackground ? 0 : 1)
    if (record?.named.tags === page.tags) record.visits = visits
    else if (page.identity.user === undefined && page.identity.method === 'GET') {
      const { key, baseKey, identity, vary, tags, fragments } = page
      const replay = record?.replay ?? replayOf(this.#settings, visit)
      this.#records.set(key, {
        visits,
        url: joinTarget(identity),
        named: { key, baseKey, identity, vary, tags, fragments },
        replay,
      })
    }
  }

  /** The paths and queries of the most visited. */
  top(count: number): string[] {
    return [...new Set(this.ranked().map(({ url }) => url))].slice(0, count)
  }

  /** Most visited first. */
  ranked(): Visited[] {
    return [...this.#records.values()].sort((a, b) => b.visits - a.visits)
  }
}
