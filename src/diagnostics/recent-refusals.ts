import { LRUCache } from 'lru-cache'
import type { RefusalEvent, RequestEvent } from '../model/types.ts'
import type { Reporter } from './reporter.ts'

/** Not the event itself, which would keep its whole request in memory. */
export type RecentRefusal = Pick<RefusalEvent, 'url' | 'reason' | 'note'>

/** Why this process lately did not store each URL, until it stores it. `fold` says which URLs count as one. */
export class RecentRefusals {
  readonly #refusals = new LRUCache<string, RecentRefusal>({
    maxSize: 1024 * 1024,
    sizeCalculation: ({ url, note = '' }, key) => 200 + url.length + key.length + note.length,
  })
  readonly #fold: (url: string) => string
  readonly close: () => void

  constructor(reporter: Reporter, fold: (url: string) => string) {
    this.#fold = fold
    // A cookie's name is a slice of the whole header, and would keep that too.
    const remember = ({ method, url, reason, note }: RefusalEvent): unknown =>
      method === 'GET' && this.#refusals.set(fold(url), { url, reason, note: note && String(Buffer.from(note)) })
    const forget = ({ url }: RequestEvent): unknown => this.#refusals.delete(fold(url))
    reporter.on('skip', remember)
    reporter.on('bypass', remember)
    reporter.on('store', forget)
    this.close = () => {
      reporter.off('skip', remember)
      reporter.off('bypass', remember)
      reporter.off('store', forget)
    }
  }

  get(url: string): RecentRefusal | undefined {
    return this.#refusals.get(this.#fold(url))
  }
}
