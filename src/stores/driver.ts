import type { LedgerChange, LedgerView, Stamp } from '../invalidation/ledger.ts'
import type { Duration, Size } from '../types.ts'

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
