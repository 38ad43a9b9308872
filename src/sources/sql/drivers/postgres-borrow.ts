import { ignore } from '../../../support/awaitable.ts'
import { type Borrowable, type Borrower, type ConnectionState, Loan, type Statement, type TextRows } from '../borrow.ts'
import { OwnCalls } from './own-calls.ts'
import type { Instance, Pending } from './postgres-types.ts'

type RawRows = (Buffer | null)[][]

/**
 * An instance of postgres lends itself as a whole, since it lets nobody choose a connection. With `max: 1` the app may
 * open a transaction by a plain query. Otherwise the driver keeps transactions apart from other queries.
 */
export class PostgresLender implements Borrowable {
  readonly loan = new Loan(this)
  /** The app's queries that were sent and have not been answered. */
  readonly open = new Set<Pending>()
  /** After the latest answer. */
  inTransaction: boolean | undefined = false
  readonly own = new OwnCalls()
  readonly #sql: Instance
  readonly #handler: Pending['handler']
  #isEnded = false

  constructor(sql: Instance) {
    this.#sql = sql
    this.#handler = sql.unsafe('').handler
  }

  state(): ConnectionState {
    if (this.#isEnded) return 'closed'
    if (this.#sql.options.max !== 1) return 'idle'
    if (this.inTransaction !== false || this.#sql.stats?.leased) return 'unavailable'
    return this.open.size > 0 ? 'busy' : 'idle'
  }

  get hasIdleConnection(): boolean {
    return this.open.size === 0 && !this.#sql.stats?.leased
  }

  async run({ setup = '', sql, params, parsing }: Statement): Promise<TextRows> {
    const rows = params?.length
      ? await this.#inTransaction(setup, sql, params, parsing)
      : ((await this.#send(this.#sql.unsafe(`${setup}; ${sql}`), parsing)).at(-1) as RawRows)
    if (parsing) return rows as TextRows
    return Array.from(rows, (row) => Array.from(row, (field) => field?.toString() ?? null))
  }

  /** Has a query of the app's wait for ours, which would otherwise make the instance open another connection for it. */
  admit(pending: Pending, borrower: Borrower): void {
    const { handler } = pending
    if (handler !== this.#handler || !(borrower.isWaiting || this.loan.isInUse)) {
      this.open.add(pending)
      return
    }
    const send = (): void => {
      // Version 3 has already rejected a query that was cancelled.
      if (pending.cancelled && 'canceller' in pending) return
      this.open.add(pending)
      handler(pending)
    }
    pending.handler = Object.assign(() => {
      pending.handler = handler
      borrower.send(this.loan, undefined, send)
    }, handler)
  }

  end(): void {
    this.#isEnded = true
    this.loan.release()
  }

  /** Parameters rule out a string of several statements. */
  #inTransaction(setup: string, sql: string, params: readonly unknown[], parsing?: object): Promise<RawRows> {
    return this.own.run(() =>
      this.#sql.begin(async (inner) => {
        await this.#send(inner.unsafe(setup))
        return this.#send(inner.unsafe(sql, [...params]), parsing)
      }),
    ) as Promise<RawRows>
  }

  /** It goes past `handle`, and so past the tracker, and past the app's `debug` if it is written at once. */
  #send(query: Pending, parsing?: object): Promise<unknown[]> {
    const { options } = this.#sql
    const { debug } = options
    Object.assign(query, { executed: true }, parsing ?? { isRaw: true, untransformed: true })
    if (typeof debug === 'function') options.debug = ignore
    try {
      query.handler(query)
    } finally {
      options.debug = debug
    }
    return query as Promise<unknown[]>
  }
}
