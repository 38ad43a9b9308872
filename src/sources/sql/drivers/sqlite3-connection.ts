import { DeliveryQueue } from '../../delivery.ts'
import type { Connection } from '../connection.ts'
import type { End } from './sqlite.ts'

/**
 * sqlite3 runs a connection's queries on several threads, and does not say whether a transaction is open. The engine is
 * asked after each write, and its answer is only certain if no other query ran in the meantime.
 */
export class Sqlite3Connection {
  /** A query's callback is kept from the app until what its `End` gives has resolved. */
  readonly callbacks = new DeliveryQueue()
  /** The engine's last answer. */
  inTransaction: boolean | undefined = false
  readonly #connection: Connection
  readonly #probe: () => Promise<boolean | undefined>
  #lastProbe: Promise<unknown> = Promise.resolve()
  #running = 0
  #started = 0
  #writes = 0

  constructor(connection: Connection, probe: () => Promise<boolean | undefined>) {
    this.#connection = connection
    this.#probe = probe
  }

  /** Gives what `read` does, unless it may have seen a write that is not committed. */
  async whileIdle<Value>(read: () => Promise<Value>): Promise<Value | undefined> {
    if (this.#running > 0 || this.inTransaction !== false) return undefined
    const writes = this.#writes
    const value = await read()
    return writes === this.#writes ? value : undefined
  }

  /** `staysOpen` is for a statement that stops at its first row, whose write is committed only when it is reset. */
  start(sql: string, params: unknown, { isStream = false, staysOpen = false } = {}): End {
    const connection = this.#connection
    const query = connection.start(sql, params)
    const isWrite = connection.mayWrite(query)
    // What it reads may have been rolled back by the time it calls back.
    if (isStream || connection.hasWrites) connection.stream(connection.start(sql, params))
    if (isWrite) this.#writes++
    const wasIdle = this.#running++ === 0
    const number = ++this.#started

    return (hasFailed, result) => {
      if (!isWrite && (!connection.hasWrites || (this.inTransaction && !hasFailed))) {
        this.#running--
        return connection.end(query, { hasFailed, result, inTransaction: connection.hasWrites || this.inTransaction })
      }
      const answer = this.#probe()
      const answered = this.#lastProbe.then(() => answer)
      this.#lastProbe = answered
      return answered.then((status) => {
        this.#running--
        this.inTransaction = status
        // If another query has run meanwhile, the open transaction may be a later one.
        const isStatusDoubtful = status && !(wasIdle && number === this.#started)
        const inTransaction = staysOpen && !status ? undefined : status
        return connection.end(query, { hasFailed, result, inTransaction, isStatusDoubtful })
      })
    }
  }
}
