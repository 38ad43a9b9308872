import { LRUCache } from 'lru-cache'
import type { RefusalEvent, RequestEvent } from '../types.ts'
import type { Reporter } from './reporter.ts'

/** Why this process lately did not store each URL, until it stores it. `fold` says which URLs count as one. */
export class RecentRefusals {
  readonly #events = new LRUCache<string, RefusalEvent>({
    maxSize: 1024 * 1024,
    sizeCalculation: ({ url, note = '' }) => 200 + 2 * url.length + note.length,
  })
  readonly #fold: (url: string) => string
  readonly close: () => void

  constructor(reporter: Reporter, fold: (url: string) => string) {
    this.#fold = fold
    const note = (event: RefusalEvent): unknown => event.method === 'GET' && this.#events.set(fold(event.url), event)
    const forget = ({ url }: RequestEvent): unknown => this.#events.delete(fold(url))
    reporter.on('skip', note)
    reporter.on('bypass', note)
    reporter.on('store', forget)
    this.close = () => {
      reporter.off('skip', note)
      reporter.off('bypass', note)
      reporter.off('store', forget)
    }
  }

  get(url: string): RefusalEvent | undefined {
    return this.#events.get(this.#fold(url))
  }
}
