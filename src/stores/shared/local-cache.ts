import type { LRUCache } from 'lru-cache'
import type { Entry } from '../../model/page.ts'
import { entryCache } from '../memory/index.ts'

/** Indexes are updated from their local copy, so they are kept even when pages are not. */
const INDEX_BYTES = 4 * 1024 * 1024

/** This process's copies of a shared store's entries. They are judged against the ledger like any other. */
export class LocalCache {
  readonly #entries: LRUCache<string, Entry>
  readonly #keepsPages: boolean
  /** Entries on their way to the store, which the very next request must find whether or not there is room for them. */
  readonly #writing = new Map<string, Entry>()

  constructor(room: number | false) {
    this.#entries = entryCache(room || INDEX_BYTES)
    this.#keepsPages = room !== false
  }

  get(key: string): Entry | undefined {
    return this.#entries.get(key) ?? this.#writing.get(key)
  }

  replace(key: string, entry: Entry | undefined): void {
    if (entry && (this.#keepsPages || entry.kind === 'index')) this.#entries.set(key, entry)
    else this.#entries.delete(key)
  }

  async holdDuring(entry: Entry, write: Promise<void>): Promise<void> {
    this.replace(entry.key, entry)
    this.#writing.set(entry.key, entry)
    try {
      await write
    } finally {
      if (this.#writing.get(entry.key) === entry) this.#writing.delete(entry.key)
    }
  }

  isWriting(key: string): boolean {
    return this.#writing.has(key)
  }
}
