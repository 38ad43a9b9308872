import { clearTimeout, setImmediate, setTimeout } from 'node:timers'
import type { Awaitable } from '../../../support/awaitable.ts'
import type { Outcome } from '../types.ts'
import type { Connection, Query } from '../watcher.ts'
import type { Client } from './pg-connect.ts'

/** How long a refusal waits for the transaction status, which the server sends right after it. In milliseconds. */
const STATUS_WITHIN = 1000

const UNANSWERED: Outcome = { hasFailed: true, inTransaction: undefined }

type Step = () => Awaitable<unknown>

interface PgResult {
  command?: string
  rows?: unknown[]
  fields?: { name: string }[]
  rowAsArray?: boolean
}

/** One client's queries, from their start until the app is told how they ended, which happens in their order. */
export class Session {
  readonly #client: Client
  readonly #connection: Connection
  /** Queries that the server has not answered. */
  readonly #open = new Set<Query>()
  /** What waits behind a write that is being recorded. Undefined while nothing is held. */
  #steps: Step[] | undefined
  #inTransaction: boolean | undefined
  readonly #awaitingStatus: ((inTransaction: boolean | undefined) => void)[] = []

  constructor(client: Client, connection: Connection) {
    this.#client = client
    this.#connection = connection
    const onReady = (message?: { status?: string }): void => {
      this.#inTransaction = message?.status === undefined ? undefined : message.status !== 'I'
      if (this.#awaitingStatus.length > 0) this.#tellStatus(this.#inTransaction)
      if (connection.watcher.trackers.size === 0 && this.#open.size === 0)
        client.connection.off('readyForQuery', onReady)
    }
    client.connection.prependListener('readyForQuery', onReady)
  }

  start(sql: unknown, values: unknown): Query {
    const text = typeof sql === 'string' ? sql : undefined
    // The app may use its list again.
    const query = this.#connection.watcher.start(this.#connection, text, Array.isArray(values) ? [...values] : values)
    this.#open.add(query)
    return query
  }

  /** For a query that pg has thrown out. */
  drop(query: Query): void {
    this.#open.delete(query)
  }

  /** `given` is a list for a string of several statements. */
  succeeded(query: Query, given: unknown, deliver: () => void): void {
    this.#open.delete(query)
    const { command, rows, fields, rowAsArray } = (given ?? {}) as PgResult
    const outcome: Outcome = {
      result: rows && { rows, columns: rowAsArray ? fields?.map(({ name }) => name) : undefined },
      inTransaction: this.#inTransaction,
      isUndone: command === 'ROLLBACK',
    }
    if (this.#steps) this.#steps.push(() => query.end(outcome))
    else this.#holdFor(query.end(outcome))
    this.afterHeld(deliver)
  }

  failed(query: Query, error: unknown, deliver: () => void): void {
    if (isFromServer(error) && query.mayWrite && this.#open.delete(query)) {
      const status = this.#nextStatus()
      this.#inTurn(async () => {
        const inTransaction = await status
        await query.end({ hasFailed: true, inTransaction, isUndone: inTransaction !== undefined })
      })
    } else this.abandon(query)
    this.afterHeld(deliver)
  }

  /** The app will hear no more of this query. The server may still run it, as after `query_timeout`. */
  abandon(query: Query): void {
    if (!this.#open.delete(query)) return
    if (query.mayWrite)
      this.#awaitingStatus.push((inTransaction) => {
        if (inTransaction !== undefined) this.#inTurn(() => query.end({ hasFailed: true, inTransaction }))
      })
    this.#inTurn(() => query.end(UNANSWERED))
  }

  /** Keeps the client's events behind the results that came before them. Gives false if this one need not wait. */
  defers(event: unknown, emit: () => void): boolean {
    if (event === 'error' || event === 'end') {
      // A pool fails its query on the event, before pg calls that query back.
      for (const query of this.#open) this.abandon(query)
      this.#tellStatus(undefined)
    } else if (event !== 'drain') return false
    if (!this.#steps) return false
    const wasEnding = this.#client._ending
    // Had the app heard sooner and ended the client, pg would not have reported the lost connection.
    this.#tell(() => (event === 'error' && this.#client._ending && !wasEnding) || emit())
    return true
  }

  /** Calls the app once all that is held has been delivered. */
  afterHeld(deliver: () => void): void {
    if (this.#steps) this.#tell(deliver)
    else deliver()
  }

  #nextStatus(): Promise<boolean | undefined> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => setImmediate(resolve, undefined), STATUS_WITHIN)
      this.#awaitingStatus.push((inTransaction) => {
        clearTimeout(timer)
        resolve(inTransaction)
      })
    })
  }

  #tellStatus(inTransaction: boolean | undefined): void {
    for (const tell of this.#awaitingStatus.splice(0)) tell(inTransaction)
  }

  /** It runs by itself, so that what it throws is an uncaught exception as with pg, and the app reacts before the next. */
  #tell(deliver: () => unknown): void {
    this.#steps?.push(() => {
      process.nextTick(deliver)
      return new Promise((resolve) => setImmediate(resolve))
    })
  }

  #inTurn(step: Step): void {
    if (this.#steps) this.#steps.push(step)
    else this.#holdFor(step())
  }

  #holdFor(work: unknown): void {
    if (!(work instanceof Promise)) return
    const steps: Step[] = []
    this.#steps = steps
    work.then(async () => {
      for (let step = steps.shift(); step; step = steps.shift()) await step()
      this.#steps = undefined
    })
  }
}

function isFromServer(error: unknown): boolean {
  return typeof (error as { severity?: unknown } | undefined)?.severity === 'string'
}
