import type { LedgerChange, LedgerView, Stamp } from '../invalidation/ledger.ts'
import type { Entry, PageSummary } from '../page/page.ts'
import type { Awaitable } from '../support/awaitable.ts'
import { TimeoutError, withDeadline } from '../support/deadline.ts'

/** @internal */
export const DEFAULT_TIMEOUT = 250

declare const brand: unique symbol

/** Where pages and the invalidation ledger are kept. Its members are internal. */
export interface PageStore {
  readonly [brand]?: true
  /** Such as `'memory'`. */
  readonly kind: string
}

/** What the flow asks of a store. One that keeps everything in this process answers without promises. */
export interface Store extends PageStore {
  /** The longest that a request may wait for it, in all. */
  readonly timeout: number
  /** Called by each cache that uses the store. The store closes when the last of them has called the result. */
  open(onError: (error: Error) => void): () => Promise<void>

  /** Tells those listeners of a failure, unless it repeats a recent one. */
  report(cause: unknown): Error

  /** The ledger's stamp, read no earlier than this call. */
  head(): Awaitable<Stamp>
  /** The records for these names, and the selectors after revision `since`. */
  read(names: readonly string[], since: number): Awaitable<LedgerView>
  record(change: LedgerChange): Awaitable<void>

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
  override name = 'StoreError'
}

/** Limits work made of several calls to the store's `timeout`. */
export function inTime<Value>(store: Store, work: Promise<Value>, left = store.timeout): Promise<Value> {
  return withDeadline(work, Math.max(1, Math.ceil(left)), 'an answer').catch((error) => {
    throw error instanceof TimeoutError ? store.report(error) : error
  })
}
