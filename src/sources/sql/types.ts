import type { Awaitable } from '../../support/awaitable.ts'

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
