import { Instrumentation } from '../../instrumentation.ts'
import { Connection } from '../connection.ts'
import { Database } from '../database.ts'
import { warnings } from '../warnings.ts'
import type { Watcher } from '../watcher.ts'
import { type End, type HasTransaction, startSync } from './sqlite.ts'

type Place = [connection: Connection, inTransaction: HasTransaction, sql: string | undefined]

function noCatalog(): never {
  throw new Error('its database is not known')
}

/**
 * In sqlite3, node:sqlite and libsql, a statement that was prepared before the patch does not say which database it belongs to.
 * It reads or writes every table at once, and also counts as part of every transaction that is open.
 */
export class EarlyStatements {
  readonly #watcher: Watcher
  /** Its instrumentation has no cache, so that the lack of a catalog is not reported. */
  readonly #database = new Database('sqlite', noCatalog, new Instrumentation())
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

  /** Starts one run of such a statement in a synchronous driver. libsql does not even keep its text. */
  start(sql: string | undefined): End {
    const ends = this.placesOf(sql).map((place) => startSync(...place))
    return (hasFailed) => {
      for (const end of ends) end(hasFailed)
    }
  }

  /** Where one run of such a statement counts: each connection, the status of its transaction, and the SQL to note there. */
  placesOf(sql: string | undefined): Place[] {
    const watcher = this.#watcher
    for (const { core } of watcher.hosts) {
      core.reporter.warn(warnings.PAGEKEEP_SQL_EARLY_STATEMENT())
    }
    // What a transaction has written is not known either, so its end clears everything.
    const endsTransaction = /^\s*(commit|end|release|rollback)\b/i.test(sql ?? '')
    const places: Place[] = [[new Connection(watcher, this.#database), () => false, endsTransaction ? undefined : sql]]
    for (const reference of this.#known) {
      const connection = reference.deref()
      const inTransaction = connection && this.#status.get(connection)
      if (connection && inTransaction && (connection.hasWrites || inTransaction()))
        places.push([connection, inTransaction, sql])
    }
    return places
  }
}
