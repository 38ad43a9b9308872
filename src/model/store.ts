import { type Awaitable, TimeoutError, withDeadline } from '../support/awaitable.ts'
import { shareInstances } from '../support/shared.ts'
import type { LedgerChange, LedgerRecords, LedgerView, Stamp } from './ledger.ts'
import type { Entry, PageSummary } from './page.ts'
import type { Duration, Size } from './types.ts'

/** @internal */
export const DEFAULT_TIMEOUT = 250

declare const brand: unique symbol

/** Where pages and the invalidation ledger are kept. Its members are internal. */
export interface PageStore {
  readonly [brand]?: true
  /** Such as `'memory'`. */
  readonly kind: string
}

/** What the core asks of a store. One that keeps everything in this process answers without promises. */
export interface Store extends PageStore {
  /** Whether its pages are seen by other processes, or outlast this one. */
  isShared: boolean
  /** Whether `recordsFor` follows each change of the ledger, without which narrow tags are of no use. */
  hasLog: boolean
  /** The longest that a request may wait for it, in all. */
  readonly timeout: number
  /** Called by each cache that uses the store. The store closes when the last of them has called the result. */
  open(onError: (error: Error) => void): () => Promise<void>

  /** Tells those listeners of a failure, unless it repeats a recent one. */
  report(cause: unknown): Error

  /** The ledger's stamp, read no earlier than this call. */
  stamp(): Awaitable<Stamp>
  /** The latest stamp that this process has seen, without asking. It may be behind, which errs to a miss. */
  lastStamp(): Stamp | undefined
  /** All that was recorded between two stamps of one epoch, if this process holds it. */
  recordsFor(since: Stamp, stamp: Stamp): LedgerRecords | undefined
  /** The records for these names, and the selectors after revision `since`. */
  read(names: readonly string[], since: number): Awaitable<LedgerView>
  record(change: LedgerChange): Awaitable<void>
  /** Has `stamp` wait for the changes that this process is recording now. Only a shared store needs this. */
  holdStamps?: () => void

  /** The entry as this process holds it. */
  peek: (key: string) => Entry | undefined
  /** The entry as all processes see it. Only a shared store has this. */
  fetch?: (key: string) => Promise<Entry | undefined>
  /** Whether an entry of this many bytes can be kept at all. */
  fits(bytes: number): boolean
  /** `peek` finds the entry at once. `ttl` is in milliseconds. */
  set(entry: Entry, ttl: number): Awaitable<void>
  delete(key: string): Awaitable<void>
  /** Keeps other processes from rendering a page for `ttl` at most. Gives the release, or undefined if one of them has it. */
  lock?: ((key: string, ttl: number) => Promise<(() => void) | undefined>) | undefined
  /** Every page, valid or not, in batches between which the event loop runs. */
  scan(): AsyncIterable<PageSummary[]>
}

export function readEntry(store: Store, key: string): Awaitable<Entry | undefined> {
  return store.fetch ? store.fetch(key) : store.peek(key)
}

/** A failure that the store has already passed to its `onError` listeners, or has held back as a repeat. */
export class StoreError extends Error {
  static {
    shareInstances('StoreError', StoreError)
  }

  override name = 'StoreError'
}

/** Limits work made of several calls to the store's `timeout`. */
export function inTime<Value>(store: Store, work: Promise<Value>, left = store.timeout): Promise<Value> {
  return withDeadline(work, Math.max(1, Math.ceil(left)), 'an answer').catch((error) => {
    // What was left of the limit would mean nothing to the reader.
    const late = (): Error => new TimeoutError(`an answer took more than ${store.timeout} ms`)
    throw error instanceof TimeoutError ? store.report(late()) : error
  })
}

/**
 * What a shared or persistent store has to provide. `createStore` adds the local copies, the time limits, the breaker
 * and the value format. A failure must reject: a failed read is not a miss, and a failed write is not done.
 *
 * Keys are 32 URL-safe characters. Ledger names are printable ASCII of at most 100 characters.
 */
export interface StoreDriver {
  /** Such as `'redis'`. */
  readonly kind: string
  /** The largest value that can be kept, if there is a limit. */
  readonly maxValueSize?: number | undefined

  /**
   * The ledger's stamp, reflecting every `record` that any process had finished before this call. A ledger that is
   * missing, or that may have been rolled back, is started again under a new random epoch.
   */
  head(): Promise<Stamp>
  /** The records for these names and the selectors after revision `since`, read atomically with the stamp. */
  read(names: readonly string[], since: number): Promise<LedgerView>
  /** Applies a change atomically at the next revision. Past `ledgerLimits`, drops the oldest records and raises `floor`. */
  record(change: LedgerChange): Promise<void>

  get(key: string): Promise<Uint8Array | undefined>
  /** `ttl` is a positive whole number of milliseconds. The value may be evicted sooner. */
  set(key: string, value: Buffer, ttl: number): Promise<void>
  delete(key: string): Promise<void>
  /** Every value, in batches of a few hundred. A value may be cut short anywhere after `summaryLength(value)` bytes. */
  scan(summaryLength: (start: Uint8Array) => number): AsyncIterable<Uint8Array[]>

  /** Takes the lock named `key` for `ttl`, as in `set`, if nobody holds it. Without locks, each process renders for itself. */
  lock?(key: string, owner: string, ttl: number): Promise<boolean>
  /** Releases the lock if `owner` still holds it. */
  unlock?(key: string, owner: string): Promise<void>

  /** Releases what the driver itself opened. It may be called while the server is down. */
  close(): Promise<void>
}

export interface SharedStoreOptions {
  /** The longest that a request waits for the store. Default `250` milliseconds. */
  timeout?: Duration | undefined
  /** How late another process's invalidation may take effect here, in exchange for fewer reads. Default `0`. */
  maxLag?: Duration | undefined
  /** Room for hot pages in this process, or `false` for none. Default `'64mb'`. */
  local?: Size | false | undefined
}
