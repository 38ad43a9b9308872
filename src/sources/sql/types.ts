import type { Awaitable } from '../../support/awaitable.ts'
import type { IsIgnored } from '../options.ts'

export type Dialect = 'postgres' | 'mysql' | 'sqlite'

export type Row = Record<string, unknown>

/**
 * Runs statements where no tracker sees them, and gives the rows of each. A synchronous driver answers at once. With
 * `canSplit`, the caller would rather ask for less than have a slow statement given more time.
 */
export type Ask = (statements: readonly string[], options?: { canSplit?: boolean }) => Awaitable<(Row | unknown[])[][]>

/** What a query returned, before the app has had a chance to change it. */
export interface Result {
  /** Objects by column name, or arrays in the order of `columns`. */
  rows: readonly unknown[]
  columns?: readonly string[] | undefined
  /** The app asked for no more than the first row. */
  isFirstRow?: boolean | undefined
}

/** What some SQL text may do. It is worked out once for a text and a catalog, and errs toward doing more. */
export interface Effects {
  /** False if it only reads, or only changes the session. Transaction control counts as writing. */
  readonly mayWrite: boolean
  /** Whether it is one statement, which fails as a whole. */
  readonly isAtomic: boolean
  /** Whether the catalog has to be read again once it is committed. */
  readonly changesSchema: boolean
  /** If it is a change of schema that affects only some tables' columns and keys, those tables. The rest of the catalog still holds. */
  readonly alteredTables: readonly string[] | undefined
  /** It may commit earlier writes, even if a transaction is open afterwards: COMMIT AND CHAIN, or DDL on MySQL. */
  readonly mayCommit: boolean
  /** It is nothing but a ROLLBACK of the whole transaction. */
  readonly isRollback: boolean
  /** It is nothing but a COMMIT or ROLLBACK with AND CHAIN. A transaction that is open afterwards is a new one. */
  readonly isChain: boolean
  /** It writes something that no rollback undoes, such as a MyISAM table. */
  readonly escapesTransaction: boolean
  /** It may turn the checking of foreign keys off for its connection. */
  readonly disablesKeys: boolean
  /** It calls `now()` or the like, whatever its parameters are. */
  readonly callsClock: boolean
  /** What it writes, as `ignore` takes it: `posts.views` or `sessions`. */
  readonly written: readonly string[]
  /** The tags of a page that shows its result. `params` is a list, or an object of named values. */
  reads(params: unknown, result: Result | undefined): readonly string[]
  /** The tags to clear once it is committed. */
  writes(params: unknown, isIgnored: IsIgnored): readonly string[]
  /** The same page's narrow tags, given what `reads` gave. Undefined if it has none. */
  narrow(tags: readonly string[], params: unknown, result: Result | undefined): readonly string[] | undefined
  /** The narrow tags to invalidate beside those of `writes`. */
  narrowWrites(params: unknown, isIgnored: IsIgnored, checksKeys: boolean): readonly string[]
  /** Whether its result depends on the time or on chance. `now` is in epoch milliseconds. */
  usesClock(params: unknown, now: number): boolean
}

/** How a query ended, as its driver saw it. */
export interface Outcome {
  result?: Result | undefined
  hasFailed?: boolean | undefined
  /** As the server says. Undefined if it has not answered, so that a write may yet be committed. */
  inTransaction: boolean | undefined
  /**
   * The server itself has undone this statement, and with `inTransaction: false` all that the transaction wrote: it
   * refused the statement, or answered a COMMIT with ROLLBACK.
   */
  isUndone?: boolean | undefined
  /** `inTransaction` may be out of date, so what was written is invalidated now and again when the next status is known. */
  isStatusDoubtful?: boolean | undefined
}
