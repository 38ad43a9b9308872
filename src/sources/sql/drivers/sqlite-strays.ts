import { ignore } from '../../../support/awaitable.ts'
import { Database } from '../database.ts'
import type { Connection, Query, Watcher } from '../watcher.ts'

export type HasTransaction = () => boolean | undefined

function noCatalog(): never {
  throw new Error('its database is not known')
}

/**
 * In sqlite3 and node:sqlite, a statement that was prepared before the patch does not say which database it belongs to.
 * It reads or writes every table at once, and also counts as part of every transaction that is open.
 */
export class Strays {
  readonly #watcher: Watcher
  readonly #database = new Database('sqlite', noCatalog, { schemaChanged: ignore, missedClock: ignore, failed: ignore })
  readonly #known = new Set<WeakRef<Connection>>()
  readonly #status = new WeakMap<Connection, HasTransaction>()
  readonly #forget = new FinalizationRegistry<WeakRef<Connection>>((reference) => this.#known.delete(reference))

  constructor(watcher: Watcher) {
    this.#watcher = watcher
  }

  /** Notes a connection that such a statement may belong to. */
  add(connection: Connection, inTransaction: HasTransaction): void {
    if (this.#status.has(connection)) return
    const reference = new WeakRef(connection)
    this.#status.set(connection, inTransaction)
    this.#known.add(reference)
    this.#forget.register(connection, reference)
  }

  /** The queries to end for one run of such a statement, each with the status of its transaction. */
  start(sql: string): [Query, HasTransaction][] {
    const watcher = this.#watcher
    for (const { core } of watcher.trackers) {
      core.reporter.warnings.once(
        'PAGEKEEP_SQL_EARLY_STATEMENT',
        'pagekeep cannot tell the database of a statement that was prepared before trackSql(), so it counts as reading or writing every table. Call trackSql() first.',
      )
    }
    // What a transaction has written is not known either, so its end clears everything.
    const endsTransaction = /^\s*(commit|end|release|rollback)\b/i.test(sql)
    const own = watcher.start(watcher.connection(this.#database), endsTransaction ? undefined : sql)
    const queries: [Query, HasTransaction][] = [[own, () => false]]
    for (const reference of this.#known) {
      const connection = reference.deref()
      const inTransaction = connection && this.#status.get(connection)
      if (connection && inTransaction && (connection.uncommitted.size > 0 || inTransaction()))
        queries.push([watcher.start(connection, sql), inTransaction])
    }
    return queries
  }
}
