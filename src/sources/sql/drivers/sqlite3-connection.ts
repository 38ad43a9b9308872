import { nextTick } from 'node:process'
import { type Awaitable, allOf } from '../../../support/awaitable.ts'
import type { Result } from '../types.ts'
import type { Connection } from '../watcher.ts'

/** Ends a query. Its callback is kept from the app until what this gives has resolved. */
export type Finish = (hasFailed: boolean, result?: Result) => Awaitable<void>

/** Calls back in the order that the driver did, although some callbacks have to wait for their writes to be recorded. */
export class CallbackQueue {
  readonly #waiting = new Set<{ call: () => void; isReady: boolean }>()

  add(call: () => void, after?: Awaitable<void>): void {
    if (!after && this.#waiting.size === 0) return void call()
    const entry = { call, isReady: !after }
    this.#waiting.add(entry)
    after?.then(() => {
      entry.isReady = true
      this.#release()
    })
  }

  /** What a callback throws must be an uncaught exception, as it is without us, and must not hold up the others. */
  #release(): void {
    nextTick(() => {
      const [entry] = this.#waiting
      if (!entry?.isReady) return
      this.#waiting.delete(entry)
      this.#release()
      entry.call()
    })
  }
}

/**
 * sqlite3 runs a connection's queries on several threads, and does not say whether a transaction is open. The engine is
 * asked after each write, and its answer is only certain if no other query ran in the meantime.
 */
export class Sqlite3Connection {
  readonly callbacks = new CallbackQueue()
  /** The engine's last answer. */
  inTransaction: boolean | undefined = false
  readonly #connection: Connection
  readonly #probe: () => Promise<boolean | undefined>
  #lastProbe: Promise<unknown> = Promise.resolve()
  #running = 0
  #started = 0

  constructor(connection: Connection, probe: () => Promise<boolean | undefined>) {
    this.#connection = connection
    this.#probe = probe
  }

  /** `staysOpen` is for a statement that stops at its first row, whose write is committed only when it is reset. */
  start(sql: string, params: unknown, { isStream = false, staysOpen = false } = {}): Finish {
    const connection = this.#connection
    const { watcher, uncommitted } = connection
    const query = watcher.start(connection, sql, params)
    const isWrite = watcher.start(watcher.connection(connection.database), sql).mayWrite
    // What it reads may have been rolled back by the time it calls back.
    if (isStream || uncommitted.size > 0) watcher.start(connection, sql, params).stream()
    const wasIdle = this.#running++ === 0
    const number = ++this.#started

    return (hasFailed, result) => {
      if (!isWrite && (uncommitted.size === 0 || (this.inTransaction && !hasFailed))) {
        this.#running--
        return query.end({ hasFailed, result, inTransaction: uncommitted.size > 0 })
      }
      const answer = this.#probe()
      const answered = this.#lastProbe.then(() => answer)
      this.#lastProbe = answered
      return answered.then((status) => {
        this.#running--
        this.inTransaction = status
        const ends: Awaitable<void>[] = []
        if (status && !(wasIdle && number === this.#started)) {
          // The open transaction may be a later one, so what was written is cleared both now and when that ends.
          const copy = { ...connection, uncommitted: new Map(uncommitted) }
          ends.push(watcher.start(copy, sql, params).end({ hasFailed, result, inTransaction: false }))
        }
        ends.push(query.end({ hasFailed, result, inTransaction: staysOpen && !status ? undefined : status }))
        return allOf(ends)
      })
    }
  }
}
