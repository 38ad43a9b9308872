import { setImmediate as nextTurn } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'
import { checkOptions, field } from '../options/check.ts'
import type { Entry, PageSummary } from '../page/page.ts'
import { toError } from '../support/errors.ts'
import type { Size } from '../types.ts'
import { MemoryLedger } from './memory-ledger.ts'
import { DEFAULT_TIMEOUT, type PageStore, type Store } from './store.ts'

export interface MemoryStoreOptions {
  /** Counts keys, headers and bodies. The least recently used pages make room. Default `'128mb'`. */
  maxSize?: Size | undefined
}

const SCAN_BATCH = 250

export function entryCache(maxSize: number): LRUCache<string, Entry> {
  return new LRUCache({ maxSize, sizeCalculation: (entry) => entry.bytes })
}

/** Keeps pages in this process. It is the default store. */
export function memoryStore(options?: MemoryStoreOptions): PageStore {
  const { maxSize = 128 * 1024 * 1024 } = checkOptions('memoryStore()', { maxSize: field.size }, options)
  const entries = entryCache(maxSize)
  const ledger = new MemoryLedger()

  const store: Store = {
    kind: 'memory',
    timeout: DEFAULT_TIMEOUT,
    open: () => async () => {},
    report: toError,
    head: () => ledger.head,
    read: (names, since) => ledger.read(names, since),
    record: (change) => ledger.record(change),
    peek: (key) => entries.get(key),
    fits: (bytes) => bytes <= maxSize,
    set: (entry) => void entries.set(entry.key, entry),
    delete: (key) => void entries.delete(key),
    async *scan(): AsyncIterable<PageSummary[]> {
      // Hits reorder the cache between batches, so walk a copy of its keys.
      const keys = [...entries.keys()]
      for (let at = 0; at < keys.length; at += SCAN_BATCH) {
        if (at > 0) await nextTurn()
        const batch = keys.slice(at, at + SCAN_BATCH).map((key) => entries.peek(key))
        yield batch.filter((entry) => entry?.kind === 'page')
      }
    },
  }
  return store
}
