import { type Awaitable, allOf } from '../../../support/awaitable.ts'
import { Instrumentation } from '../../instrumentation.ts'
import { Connection } from '../connection.ts'
import { Database } from '../database.ts'
import type { RunOnHandle } from '../revalidate/repeater.ts'
import { isPlainObject } from '../revalidate/values.ts'
import type { Ask, Result } from '../types.ts'
import { warnings } from '../warnings.ts'
import type { Watcher } from '../watcher.ts'

/** How to use one of the app's open databases, where no tracker sees it. */
export interface Access {
  ask: Ask
  repeat: RunOnHandle
  inTransaction(): boolean | undefined
}

/** The connection that follows it. */
export interface Link extends Pick<Access, 'inTransaction'> {
  connection: Connection
}

/** Ends a query. A failure never counts as undone, since ON CONFLICT FAIL keeps earlier rows. */
export type End = (hasFailed: boolean, result?: Result) => Awaitable<void>

function noCatalog(): never {
  throw new Error('its database is not known')
}

/** The app's open databases. Each has its own catalog, since temporary tables and attached databases are its own. */
export class Handles<Handle extends object> {
  readonly #watcher: Watcher
  readonly #accessTo: (handle: Handle) => Access
  readonly #links = new WeakMap<Handle | Database, Link>()
  /** Its instrumentation has no cache, so that the lack of a catalog is not reported. */
  readonly #unknown = new Database('sqlite', { read: noCatalog }, new Instrumentation())

  constructor(watcher: Watcher, accessTo: (handle: Handle) => Access) {
    this.#watcher = watcher
    this.#accessTo = accessTo
  }

  linkOf(handle: Handle): Link {
    const known = this.#links.get(handle)
    if (known) return known
    const { ask, repeat, inTransaction } = this.#accessTo(handle)
    const database = this.#watcher.database('sqlite', ask)
    const link = { connection: new Connection(this.#watcher, database), inTransaction }
    link.connection.repeater.runOnHandle = repeat
    this.#links.set(handle, link).set(database, link)
    return link
  }

  /**
   * Starts one run of a statement that was prepared before the patch. In sqlite3, node:sqlite and libsql, that does not
   * say which database it belongs to. It reads or writes every table at once, and also counts as part of every
   * transaction that is open. libsql does not even keep its text.
   */
  startEarly(sql: string | undefined, start: (link: Link, sql: string | undefined) => End): End {
    const watcher = this.#watcher
    for (const { core } of watcher.hosts) core.reporter.warn(warnings.PAGEKEEP_SQL_EARLY_STATEMENT())
    const open = watcher.databases
      .flatMap((database) => this.#links.get(database) ?? [])
      .filter(({ connection, inTransaction }) => connection.hasWrites || inTransaction())
    const alone = { connection: new Connection(watcher, this.#unknown), inTransaction: () => false }
    // What a transaction has written is not known either, so its end clears everything.
    const endsTransaction = /^\s*(commit|end|release|rollback)\b/i.test(sql ?? '')
    const ends = [start(alone, endsTransaction ? undefined : sql), ...open.map((link) => start(link, sql))]
    return (hasFailed) => allOf(ends.map((end) => end(hasFailed)))
  }
}

/** A list, or an object of named values. The drivers differ on a mixture of the two, so that counts as unknown. */
export function paramsOf(args: readonly unknown[]): unknown {
  const values = args.some(Array.isArray) ? args.flat() : args
  if (values.length === 1 && isPlainObject(values[0])) return values[0]
  const isValue = (each: unknown): boolean => Object(each) !== each || ArrayBuffer.isView(each)
  return values.length > 0 && values.every(isValue) ? values : undefined
}

/** What `get` or `all` returned. A plucked value does not say which row it came from. */
export function resultOf(method: string, value: unknown, columns?: () => { name: string }[]): Result | undefined {
  if (method !== 'get' && method !== 'all') return undefined
  const rows = method === 'all' ? (value as unknown[]) : value === undefined ? [] : [value]
  const isFirstRow = method === 'get'
  if (rows.length === 0 || isPlainObject(rows[0])) return { rows, isFirstRow }
  if (!columns || !Array.isArray(rows[0])) return undefined
  return {
    rows,
    isFirstRow,
    get columns() {
      return columns().map(({ name }) => name)
    },
  }
}

/** For a driver that does not say whether a transaction is open. SQLite refuses this in one, and ignores it otherwise. */
export const TRANSACTION_PROBE = 'PRAGMA temp.synchronous = 0'

/** `error` is what the probe failed with, if it did. Closing a database ends its transaction. */
export function statusAfterProbe(error: unknown): boolean | undefined {
  const message = String((error as Error | null | undefined)?.message)
  if (!error || /is closed|not open/.test(message)) return false
  return message.includes('inside a transaction') ? true : undefined
}

/** Stands for a statement that could not be prepared, which has failed without doing anything. */
export const NOTHING = 'SELECT 1'
