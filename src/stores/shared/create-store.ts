import { LRUCache } from 'lru-cache'
import * as z from 'zod'
import { decodeEntry, decodeSummary, encodeEntry, summaryLength } from '../../model/format.ts'
import type { Entry, PageSummary } from '../../model/page.ts'
import {
  DEFAULT_TIMEOUT,
  type PageStore,
  type SharedStoreOptions,
  type Store,
  type StoreDriver,
} from '../../model/store.ts'
import { checkOptions, field } from '../../options/check.ts'
import { SIZE_FORMS } from '../../options/units.ts'
import { digest } from '../../support/bytes.ts'
import { badInput } from '../../support/errors.ts'
import { hasMethods } from '../../support/objects.ts'
import { GuardedDriver } from './guarded-driver.ts'
import { isMirrored } from './ledger-mirror.ts'
import { takeLock } from './locks.ts'
import { StampReader } from './stamp-reader.ts'

/** Some servers refuse lifetimes that overflow their clocks. */
const MAX_TTL_MS = 10 * 365 * 24 * 3_600_000
/** Indexes are updated from their local copy, so they are kept even when pages are not. */
const INDEX_BYTES = 4 * 1024 * 1024

const wholeTtl = (ttl: number): number => Math.min(MAX_TTL_MS, Math.max(1, Math.ceil(ttl)))

/** @internal */
export const sharedStoreFields = {
  timeout: field.delay,
  maxLag: field.duration,
  local: z.union([z.literal(false), field.size]).describe(`${SIZE_FORMS}, or false`),
} satisfies Record<keyof SharedStoreOptions, z.ZodType>

const DRIVER_METHODS = ['head', 'read', 'record', 'get', 'set', 'delete', 'scan', 'close'] as const

/** Makes a store from a driver. Check the result with `storeContract` from `pagekeep/testing`. */
export function createStore(driver: StoreDriver, options?: SharedStoreOptions): PageStore {
  if (!hasMethods(driver, ...DRIVER_METHODS)) {
    throw badInput('createStore()', `a driver with the methods ${DRIVER_METHODS.join(', ')}`, driver)
  }
  const {
    timeout = DEFAULT_TIMEOUT,
    maxLag = 0,
    local = 64 * 1024 * 1024,
  } = checkOptions('createStore()', sharedStoreFields, options)
  const guarded = new GuardedDriver(driver, timeout)
  const stamps = new StampReader(() => guarded.readLedger(() => driver.head()), maxLag)
  const mirror = isMirrored(driver) ? driver.mirror : undefined
  /** This process's copies of entries. They are judged against the ledger like any other. */
  const copies = new LRUCache<string, Entry>({ maxSize: local || INDEX_BYTES, sizeCalculation: ({ bytes }) => bytes })
  /** Entries on their way to the store, which the very next request must find whether or not there is room for them. */
  const writing = new Map<string, Entry>()
  const fetching = new Map<string, Promise<Entry | undefined>>()
  const peek = (key: string): Entry | undefined => copies.get(key) ?? writing.get(key)

  function keepCopy(key: string, entry: Entry | undefined): void {
    if (entry && (local !== false || entry.kind === 'index')) copies.set(key, entry)
    else copies.delete(key)
  }

  async function load(key: string): Promise<Entry | undefined> {
    const before = peek(key)
    const value = await guarded.use(() => driver.get(digest(key)))
    // What this process stored in the meantime is newer than what was read.
    const current = peek(key)
    if (current && (current !== before || writing.has(key))) return current
    let entry: Entry | undefined
    try {
      entry = value ? decodeEntry(value, key) : undefined
    } catch (error) {
      guarded.report(error)
    }
    keepCopy(key, entry)
    return entry
  }

  async function* scan(): AsyncIterable<PageSummary[]> {
    const batches = driver.scan(summaryLength)[Symbol.asyncIterator]()
    try {
      while (true) {
        const batch = await guarded.usePatiently(() => batches.next())
        if (batch.done) return
        yield batch.value.flatMap((value) => decodeSummary(value) ?? [])
      }
    } finally {
      batches.return?.().catch((error) => guarded.report(error))
    }
  }

  const store: Store = {
    kind: driver.kind,
    isShared: true,
    hasLog: mirror !== undefined,
    timeout,
    open(onError) {
      guarded.listeners.add(onError)
      return async () => {
        if (guarded.listeners.size === 1) await guarded.close()
        guarded.listeners.delete(onError)
      }
    },
    report: (cause) => guarded.report(cause),
    stamp() {
      guarded.assertUsable()
      return stamps.get()
    },
    lastStamp: () => stamps.latest,
    recordsFor: (since, stamp) => mirror?.recordsFor(since, stamp),
    async read(names, since) {
      const view = await guarded.readLedger(() => driver.read(names, since))
      stamps.latest = { epoch: view.epoch, revision: view.revision }
      return view
    },
    record: (change) => stamps.follow(guarded.record(change)),
    holdStamps: () => stamps.hold(),
    peek,
    fetch(key) {
      const shared = fetching.get(key) ?? load(key).finally(() => fetching.delete(key))
      fetching.set(key, shared)
      return shared
    },
    fits: (bytes) => bytes <= (driver.maxValueSize ?? Number.POSITIVE_INFINITY),
    set(entry, ttl) {
      const { key } = entry
      const write = guarded.use(() => driver.set(digest(key), encodeEntry(entry), wholeTtl(ttl)))
      keepCopy(key, entry)
      writing.set(key, entry)
      return guarded.track(write).finally(() => writing.get(key) === entry && writing.delete(key))
    },
    delete(key) {
      copies.delete(key)
      return guarded.use(() => driver.delete(digest(key)))
    },
    lock: driver.lock && ((key, ttl) => takeLock(guarded, driver, digest(key), wholeTtl(ttl))),
    scan,
  }
  return store
}
