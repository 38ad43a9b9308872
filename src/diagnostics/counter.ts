import { LRUCache } from 'lru-cache'

interface Occurrence {
  /** Occurrences with the same value count as one. */
  value?: unknown
  /** By `performance.now()`. Occurrences that were under way at one time count as one. */
  startedAt?: number | undefined
}

/** Counts how often something has happened, by key, for a warning that one occurrence does not justify. */
export class Counter {
  readonly limit: number
  readonly #counts = new LRUCache<string, { values: Set<unknown>; lastAt: number }>({ max: 100 })

  constructor(limit: number) {
    this.limit = limit
  }

  get isEmpty(): boolean {
    return this.#counts.size === 0
  }

  /** Counts one occurrence, and says whether it is the one that reaches the limit. */
  add(key = '', { value = Symbol(), startedAt = Number.POSITIVE_INFINITY }: Occurrence = {}): boolean {
    const { values, lastAt } = this.#counts.get(key) ?? { values: new Set(), lastAt: Number.NEGATIVE_INFINITY }
    if (values.size === this.limit || startedAt < lastAt) return false
    this.#counts.set(key, { values: values.add(value), lastAt: performance.now() })
    return values.size === this.limit
  }

  /** Starts one key's count again, or all of them. */
  reset(key?: string): void {
    if (key !== undefined) this.#counts.delete(key)
    else if (!this.isEmpty) this.#counts.clear()
  }
}
