import { setImmediate as nextTurn } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'
import type { Entry, PageSummary } from '../../model/page.ts'
import { DEFAULT_TIMEOUT, type PageStore, type Store } from '../../model/store.ts'
import type { Size } from '../../model/types.ts'
import { checkOptions, field } from '../../options/check.ts'
import { toError } from '../../support/errors.ts'
import { MemoryLedger } from './ledger.ts'
import { hasRoomToPack, isPacked, type PackedPage, pack, unpack } from './packed.ts'

export interface MemoryStoreOptions {
  /** Counts keys, headers and bodies. The least recently used pages make room. Default `'128mb'`. */
  maxSize?: Size | undefined
}

const SCAN_BATCH = 250

/** Keeps pages in this process. It is the default store. */
export function memoryStore(options?: MemoryStoreOptions): PageStore {
  const { maxSize = 128 * 1024 * 1024 } = checkOptions('memoryStore()', { maxSize: field.size }, options)
  /** The cache's keys again. A set is copied in one quick step, whereas walking a large cache would stall requests. */
  const storedKeys = new Set<string>()
  const entries = new LRUCache<string, Entry | PackedPage>({
    maxSize,
    sizeCalculation: ({ bytes }) => bytes,
    dispose: (_entry, key) => storedKeys.delete(key),
  })
  const ledger = new MemoryLedger()
  const mayPack = hasRoomToPack(maxSize)

  function keep(entry: Entry | PackedPage): void {
    if (entries.set(entry.key, entry).has(entry.key)) storedKeys.add(entry.key)
  }

  function peek(key: string): Entry | undefined {
    const entry = entries.get(key)
    if (!entry || !isPacked(entry)) return entry
    const page = unpack(entry)
    keep(page)
    return page
  }

  const store: Store = {
    kind: 'memory',
    isShared: false,
    hasLog: true,
    timeout: DEFAULT_TIMEOUT,
    open: () => async () => {},
    report: toError,
    stamp: () => ledger.head,
    lastStamp: () => ledger.head,
    recordsFor: () => ledger.records,
    read: (names, since) => ledger.read(names, since),
    record: (change) => ledger.record(change),
    peek,
    fits: (bytes) => bytes <= maxSize,
    set: (entry) => keep(mayPack ? pack(entry) : entry),
    delete: (key) => void entries.delete(key),
    async *scan(): AsyncIterable<PageSummary[]> {
      // Pages come and go between batches, so walk a copy of the keys, the latest first.
      const keys = [...storedKeys].reverse()
      for (let at = 0; at < keys.length; at += SCAN_BATCH) {
        if (at > 0) await nextTurn()
        const batch = keys.slice(at, at + SCAN_BATCH).map((key) => entries.peek(key))
        yield batch.filter((entry) => entry?.kind === 'page')
      }
    },
  }
  return store
}
