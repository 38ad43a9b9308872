import { withDeadline } from '../../../support/awaitable.ts'
import type { Borrowable, ConnectionState, Statement, TextRows } from '../borrow.ts'
import { Connection, type Query } from '../connection.ts'
import type { Database } from '../database.ts'
import type { Outcome } from '../types.ts'
import type { Watcher } from '../watcher.ts'
import type { Client, ClientClass } from './pg-types.ts'

/** How long a refusal waits for the transaction status, which the server sends right after it. */
const STATUS_WITHIN_MS = 1000
const AS_TEXT = { getTypeParser: () => String }

interface PgResult {
  command?: string
  rows?: unknown[]
  fields?: { name: string }[]
  rowAsArray?: boolean
}

/** One client's queries, from their start until the app is told how they ended, which happens in their order. */
export class PgSession implements Borrowable {
  readonly connection: Connection
  readonly #client: Client
  /** Queries that the server has not answered. */
  readonly #open = new Set<Query>()
  readonly #run: Borrowable['run']
  #inTransaction: boolean | undefined
  /** Whether the latest query was ours, so that the app must not hear `drain` for it. */
  #wasBorrowed = false
  readonly #awaitingStatus: ((inTransaction: boolean | undefined) => void)[] = []

  constructor(client: Client, watcher: Watcher, database: Database, run: Borrowable['run']) {
    const connection = new Connection(watcher, database, this)
    this.#client = client
    this.#run = run
    this.connection = connection
    if (client.hasExecuted) connection.repeater.forget()
    if (!client.hasExecuted || client._txStatus === 'I') this.#inTransaction = false
    const onReady = (message?: { status?: string }): void => {
      this.#inTransaction = message?.status === undefined ? undefined : message.status !== 'I'
      if (this.#awaitingStatus.length > 0) this.#tellStatus(this.#inTransaction)
      if (connection.watcher.hosts.length === 0 && this.#open.size === 0)
        client.connection.off('readyForQuery', onReady)
    }
    client.connection.prependListener('readyForQuery', onReady)
  }

  state(): ConnectionState {
    const client = this.#client
    if (client._ending || !client._queryable || client.connection.stream.destroyed) return 'closed'
    if (!client._connected) return client._connecting ? 'busy' : 'unavailable'
    if (this.#inTransaction !== false) return 'unavailable'
    return client.readyForQuery ? 'idle' : 'busy'
  }

  run(statement: Statement): Promise<TextRows> {
    this.#wasBorrowed = true
    return this.#run(statement)
  }

  /** Has `send` give a query of the app's to pg, in its turn. */
  send({ sql }: Query, send: () => void): void {
    this.connection.send(sql, () => {
      this.#wasBorrowed = false
      send()
    })
  }

  start(sql: unknown, values: unknown): Query {
    const text = typeof sql === 'string' ? sql : undefined
    // The app may use its list again.
    const query = this.connection.start(text, Array.isArray(values) ? [...values] : values)
    this.#open.add(query)
    return query
  }

  /** `given` is a list for a string of several statements. */
  succeeded(query: Query, given: unknown, deliver: () => void): void {
    this.#open.delete(query)
    const { command, rows, fields, rowAsArray } = (given ?? {}) as PgResult
    this.connection.end(query, {
      result: rows && { rows, columns: rowAsArray ? fields?.map(({ name }) => name) : undefined },
      inTransaction: this.#inTransaction,
      isUndone: command === 'ROLLBACK',
    })
    this.connection.deliveries.deliver(deliver)
  }

  failed(query: Query, error: unknown, deliver: () => void): void {
    if (isFromServer(error) && this.#mayInvalidate(query) && this.#open.delete(query))
      this.connection.end(query, this.#refusal())
    else this.abandon(query)
    this.connection.deliveries.deliver(deliver)
  }

  /** The app will hear no more of this query. The server may still run it, as after `query_timeout`. */
  abandon(query: Query): void {
    if (!this.#open.delete(query)) return
    if (this.#mayInvalidate(query))
      this.#awaitingStatus.push((inTransaction) => {
        if (inTransaction !== undefined) this.connection.end(query, { hasFailed: true, inTransaction })
      })
    this.connection.end(query, { hasFailed: true, inTransaction: undefined })
  }

  /** Keeps the client's events behind the results that came before them. Gives false if this one need not wait. */
  defers(event: unknown, emit: () => void): boolean {
    const { deliveries } = this.connection
    if (event === 'error' || event === 'end') {
      this.connection.flush()
      // A pool fails its query on the event, before pg calls that query back.
      for (const query of this.#open) this.abandon(query)
      this.#tellStatus(undefined)
    } else if (event !== 'drain') return false
    else if (this.#wasBorrowed) return true
    if (!deliveries.isHolding) return false
    const wasEnding = this.#client._ending
    // Had the app heard sooner and ended the client, pg would not have reported the lost connection.
    deliveries.deliver(() => (event === 'error' && this.#client._ending && !wasEnding) || emit())
    return true
  }

  #mayInvalidate(query: Query): boolean {
    return this.connection.hasWrites || this.connection.mayWrite(query)
  }

  /** The outcome of a query that the server has refused, once the status that follows has come. */
  async #refusal(): Promise<Outcome> {
    const status = new Promise<boolean | undefined>((resolve) => this.#awaitingStatus.push(resolve))
    const inTransaction = await withDeadline(status, STATUS_WITHIN_MS, 'the status').catch(() => undefined)
    return { hasFailed: true, inTransaction, isUndone: inTransaction !== undefined }
  }

  #tellStatus(inTransaction: boolean | undefined): void {
    for (const tell of this.#awaitingStatus.splice(0)) tell(inTransaction)
  }
}

function isFromServer(error: unknown): boolean {
  return typeof (error as { severity?: unknown } | undefined)?.severity === 'string'
}

/** Makes the statement one query of pg's, so that nothing can come between its parts, and has `send` submit it. */
export function runStatement(
  { Query }: ClientClass,
  { setup = '', sql, params, parsing }: Statement,
  send: (query: object) => void,
): Promise<TextRows> {
  return new Promise((resolve, reject) => {
    const query = new Query({
      ...(params?.length ? { text: sql, values: params } : { text: `${setup}; ${sql}` }),
      ...(parsing ?? { rowMode: 'array', types: AS_TEXT }),
      callback: (error: unknown, results: { rows: TextRows }[]) =>
        error ? reject(error) : resolve([results].flat().at(-1)?.rows ?? []),
    })
    if (params?.length) {
      // Parameters rule out a string of several statements, but all that comes before a Sync is one transaction too.
      const { submit } = query
      query.submit = (protocol) => {
        protocol.parse({ text: setup })
        protocol.bind({})
        protocol.describe({ type: 'P' })
        protocol.execute({})
        return submit.call(query, protocol)
      }
    }
    send(query)
  })
}
