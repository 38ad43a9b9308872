import { LRUCache } from 'lru-cache'
import { replayOf } from '../core/background.ts'
import type { Core } from '../core/core.ts'
import type { CacheRequest } from '../core/policy/classify.ts'
import { inputsToRepeat } from '../core/variants.ts'
import { joinTarget } from '../http/url.ts'
import type { Named } from '../invalidation/names.ts'
import type { Page } from '../model/page.ts'
import type { Replay } from '../node/loopback.ts'
import type { Settings } from '../options/settings.ts'

const MAX_BYTES = 2 * 1024 * 1024
const RECORD_OVERHEAD = 2000

/** A page that this process has lately served, and how to render it again. It outlives the page's invalidation. */
export interface Visited {
  visits: number
  named: Named
  replay: Replay | undefined
}

/** Counts visits to the most recently seen shared pages, some 1,000 of them. */
export class Popularity {
  readonly #settings: Settings
  readonly #records = new LRUCache<string, Visited>({
    maxSize: MAX_BYTES,
    sizeCalculation: ({ named }) =>
      RECORD_OVERHEAD + 3 * named.key.length + 50 * (named.tags.length + (named.narrowTags?.length ?? 0)),
  })

  constructor({ settings, hooks }: Core) {
    this.#settings = settings
    hooks.stored.add((page, request) => request && this.#note(request, page, true))
    hooks.served.add((page, request) => this.#note(request, page))
  }

  #note(request: CacheRequest, page: Page, isRender = false): void {
    const record = this.#records.get(page.key)
    const visits = (record?.visits ?? 0) + (request.isBackground ? 0 : 1)
    if (!isRender && record?.named.tags === page.tags) record.visits = visits
    else if (page.identity.user === undefined && page.identity.method === 'GET') {
      const { key, baseKey, identity, vary, tags, narrowTags, fragments } = page
      // The audit needs the request that the present page was rendered for.
      const replay = (isRender ? undefined : record?.replay) ?? replayOf(this.#settings, request, inputsToRepeat(vary))
      const named = { key, baseKey, identity, vary, tags, narrowTags, fragments }
      this.#records.set(key, { visits, named, replay })
    }
  }

  /** How to render the page with this key again, if it was lately served. */
  replayFor(key: string): Replay | undefined {
    return this.#records.peek(key)?.replay
  }

  /** The paths and queries of the most visited. */
  top(count: number): string[] {
    return [...new Set(this.ranked().map(({ named }) => joinTarget(named.identity)))].slice(0, count)
  }

  /** Most visited first. */
  ranked(): Visited[] {
    return [...this.#records.values()].sort((a, b) => b.visits - a.visits)
  }
}
