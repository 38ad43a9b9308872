import { randomUUID } from 'node:crypto'
import * as z from 'zod'
import { checkOptions, field } from '../../options/check.ts'
import { SIZE_FORMS } from '../../options/units.ts'
import { decodeEntry, decodeSummary, encodeEntry, summaryLength } from '../../page/format.ts'
import type { Entry, PageSummary } from '../../page/page.ts'
import { ignore } from '../../support/awaitable.ts'
import { digest } from '../../support/digest.ts'
import { badInput } from '../../support/errors.ts'
import type { SharedStoreOptions, StoreDriver } from '../driver.ts'
import { DEFAULT_TIMEOUT, type PageStore, type Store } from '../store.ts'
import { Copies } from './copies.ts'
import { HeadReader } from './head-reader.ts'
import { Link } from './link.ts'

/** Some servers refuse lifetimes that overflow their clocks. */
const MAX_TTL = 10 * 365 * 24 * 3_600_000

const wholeTtl = (ttl: number): number => Math.min(MAX_TTL, Math.max(1, Math.ceil(ttl)))

/** @internal */
export const sharedStoreFields = {
  timeout: field.delay,
  maxLag: field.duration,
  local: z.union([z.literal(false), field.size]).describe(`${SIZE_FORMS}, or false`),
} satisfies Record<keyof SharedStoreOptions, z.ZodType>

const DRIVER_METHODS = ['head', 'read', 'record', 'get', 'set', 'delete', 'scan', 'close'] as const

/** Makes a store from a driver. Check the result with `storeContract` from `pagekeep/testing`. */
export function createStore(driver: StoreDriver, options?: SharedStoreOptions): PageStore {
  if (!DRIVER_METHODS.every((name) => typeof driver?.[name] === 'function')) {
    throw badInput('createStore()', `a driver with the methods ${DRIVER_METHODS.join(', ')}`, driver)
  }
  const {
    timeout = DEFAULT_TIMEOUT,
    maxLag = 0,
    local = 64 * 1024 * 1024,
  } = checkOptions('createStore()', sharedStoreFields, options)
  const link = new Link(driver, timeout)
  const heads = new HeadReader(() => link.readLedger(() => driver.head()), maxLag)
  const copies = new Copies(local)
  const fetching = new Map<string, Promise<Entry | undefined>>()

  async function load(key: string): Promise<Entry | undefined> {
    const before = copies.get(key)
    const value = await link.use(() => driver.get(digest(key)))
    // What this process stored in the meantime is newer than what was read.
    const current = copies.get(key)
    if (current && (current !== before || copies.isWriting(key))) return current
    let entry: Entry | undefined
    try {
      entry = value ? decodeEntry(value, key) : undefined
    } catch (error) {
      link.report(error)
    }
    copies.replace(key, entry)
    return entry
  }

  async function* scan(): AsyncIterable<PageSummary[]> {
    const batches = driver.scan(summaryLength)[Symbol.asyncIterator]()
    try {
      while (true) {
        const batch = await link.usePatiently(() => batches.next())
        if (batch.done) return
        yield batch.value.flatMap((value) => decodeSummary(value) ?? [])
      }
    } finally {
      batches.return?.().catch((error) => link.report(error))
    }
  }

  async function lock(key: string, ttl: number): Promise<(() => void) | undefined> {
    const [name, owner] = [digest(key), randomUUID()]
    if (!(await link.use(async () => driver.lock?.(name, owner, wholeTtl(ttl))))) return undefined
    // A lock that cannot be released expires.
    return () => void link.track(link.use(async () => driver.unlock?.(name, owner))).catch(ignore)
  }

  const store: Store = {
    kind: driver.kind,
    timeout,
    open(onError) {
      link.listeners.add(onError)
      return async () => {
        if (link.listeners.size === 1) await link.close()
        link.listeners.delete(onError)
      }
    },
    report: (cause) => link.report(cause),
    head() {
      link.assertUsable()
      return heads.get()
    },
    read: (names, since) => link.readLedger(() => driver.read(names, since)),
    record: (change) => link.record(change).finally(() => heads.forget()),
    peek: (key) => copies.get(key),
    fetch(key) {
      const shared = fetching.get(key) ?? load(key).finally(() => fetching.delete(key))
      fetching.set(key, shared)
      return shared
    },
    fits: (bytes) => bytes <= (driver.maxValueSize ?? Number.POSITIVE_INFINITY),
    set(entry, ttl) {
      const write = link.use(() => driver.set(digest(entry.key), encodeEntry(entry), wholeTtl(ttl)))
      return link.track(copies.holdDuring(entry, write))
    },
    delete(key) {
      copies.replace(key, undefined)
      return link.use(() => driver.delete(digest(key)))
    },
    lock: driver.lock && lock,
    scan,
  }
  return store
}
