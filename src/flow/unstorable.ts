import { LRUCache } from 'lru-cache'

const REMEMBERED_FOR = 60_000
const MAX_BYTES = 1024 * 1024

/** Keys whose last render could not be stored, remembered for a while so that no effort is spent on them. */
export class Unstorable {
  readonly #now: () => number
  readonly #until = new LRUCache<string, number>({
    maxSize: MAX_BYTES,
    sizeCalculation: (_until, key) => key.length + 100,
  })

  constructor(now: () => number) {
    this.#now = now
  }

  has(key: string): boolean {
    return (this.#until.peek(key) ?? 0) > this.#now()
  }

  add(key: string): void {
    this.#until.set(key, this.#now() + REMEMBERED_FOR)
  }

  delete(key: string): void {
    this.#until.delete(key)
  }
}
