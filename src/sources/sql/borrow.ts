import { performance } from 'node:perf_hooks'
import { clearInterval, clearTimeout, setImmediate, setInterval, setTimeout } from 'node:timers'
import { attempt, outsideRequest } from '../../support/awaitable.ts'
import { plainMessage } from '../../support/errors.ts'
import type { Dialect } from './types.ts'

/* Runs our statements on the app's own connections, one at a time, at moments when the app cannot tell. */

/** How long the server gives one statement, and how long a query of the app's is kept back. */
export const LIMIT_MS = 100
/** After keeping queries back, we keep none back for this many times as long. */
const REST_FACTOR = 4
/** How long a statement waits for a connection, and then for its answer. */
const GIVE_UP_MS = 5000
const POLL_MS = 5

/**
 * - `idle`: nothing is under way, no transaction is open, and a statement of ours would change nothing that the app can see.
 * - `busy`: it is connecting or answering, and may be idle after that.
 * - `unavailable`: it cannot be used for now, as in a transaction.
 */
export type ConnectionState = 'idle' | 'busy' | 'unavailable' | 'closed'

export interface Statement {
  /** PostgreSQL: runs first, in the same transaction. That ends with `sql`, whether or not it fails. */
  setup?: string
  sql: string
  params?: readonly unknown[] | undefined
  /** The options of one of the app's queries. Rows are then parsed as that query's were, and are not text. */
  parsing?: object | undefined
}

/** Each field is the server's text. */
export type TextRows = (string | null)[][]

/** What an adapter supplies for each of the app's connections. */
export interface Borrowable {
  /** `next` is the text of the app's query that will follow ours, if one is being kept back. */
  state(next: string | undefined): ConnectionState
  /** For one that stands for a whole pool: whether a statement would open no further connection. */
  readonly hasIdleConnection?: boolean
  /** Sends the statement at once, where no tracker sees it. */
  run(statement: Statement): Promise<TextRows>
}

/** A statement could not be run for now. */
export class BorrowError extends Error {
  override name = 'BorrowError'
  readonly kind: 'no-connection' | 'locked' | 'too-slow'

  constructor(kind: BorrowError['kind'], message: string) {
    super(message)
    this.kind = kind
  }
}

/** By PostgreSQL's `code`, or by the `errno` of MySQL and MariaDB. */
const KINDS: Record<string, BorrowError['kind']> = {
  '55P03': 'locked',
  57014: 'too-slow',
  1205: 'locked',
  1213: 'locked',
  1969: 'too-slow',
  3024: 'too-slow',
}

/** Has the server end the statement in time. On PostgreSQL it also cannot write, and fails instead of waiting for a lock. */
function limited(dialect: Dialect, { sql, params, parsing }: Statement, limitMs: number): Statement {
  if (dialect === 'postgres') {
    const settings = { statement_timeout: limitMs, lock_timeout: 1, transaction_read_only: 'on', jit: 'off' }
    const calls = Object.entries(settings).map(([name, value]) => `pg_catalog.set_config('${name}', '${value}', true)`)
    return { setup: `SELECT ${calls.join(', ')}`, sql, params, parsing }
  }
  // MariaDB and MySQL each take the other's form for a comment.
  const hinted = sql.replace(/^\s*select\b/i, `$& /*+ MAX_EXECUTION_TIME(${limitMs}) */`)
  return { sql: `/*M! SET STATEMENT max_statement_time = ${limitMs / 1000} FOR */ ${hinted}`, params, parsing }
}

/** What a driver throws is the app's to hear, and must not keep the other queries back. */
function throwLater(error: unknown): void {
  process.nextTick(() => {
    throw error
  })
}

interface Job {
  statement: Statement
  accepts(connection: Borrowable): boolean
  /** When it began to wait, and later when it was sent. */
  since: number
  resolve(rows: TextRows): void
  reject(error: unknown): void
}

export interface BorrowOptions extends Pick<Statement, 'params' | 'parsing'> {
  limitMs?: number
  /** Which connections will do. By default, all. */
  accepts?(connection: Borrowable): boolean
}

/** One connection, and the app's queries that are being kept back from it. */
export class Loan {
  readonly connection: Borrowable
  job: Job | undefined
  readonly #held: { sql: string | undefined; send(): void }[] = []
  #heldAt = 0
  #timer: NodeJS.Timeout | undefined
  #restsUntil = 0

  constructor(connection: Borrowable) {
    this.connection = connection
  }

  get isHolding(): boolean {
    return this.#held.length > 0
  }

  /** A statement that is overdue keeps no more queries back. The driver's own queue keeps their order. */
  get isInUse(): boolean {
    return this.isHolding || (this.job !== undefined && performance.now() - this.job.since < LIMIT_MS)
  }

  get isResting(): boolean {
    return performance.now() < this.#restsUntil
  }

  get state(): ConnectionState {
    return this.connection.state(this.#held[0]?.sql)
  }

  hold(sql: string | undefined, send: () => void): void {
    if (this.#held.push({ sql, send }) > 1) return
    this.#heldAt = performance.now()
    this.#timer = outsideRequest(() => setTimeout(() => this.release(), LIMIT_MS))
  }

  /** Sends what was kept back, in its order. */
  release(): void {
    if (!this.#timer) return
    clearTimeout(this.#timer)
    this.#timer = undefined
    const now = performance.now()
    if (!this.isResting) this.#restsUntil = now + REST_FACTOR * Math.min(now - this.#heldAt, LIMIT_MS)
    // A query that is made meanwhile joins the end of the list.
    for (const { send } of this.#held) attempt(send, throwLater)
    this.#held.length = 0
  }
}

/** The app's connections to one database, and our statements that wait for one of them. */
export class Borrower {
  readonly #dialect: Dialect
  /** They are weak, since a connection that the app drops says nothing. */
  readonly #loans = new Set<WeakRef<Loan>>()
  readonly #waiting = new Set<Job>()
  #poll: NodeJS.Timeout | undefined

  constructor(dialect: Dialect) {
    this.#dialect = dialect
  }

  get hasConnections(): boolean {
    return this.#open().length > 0
  }

  get isWaiting(): boolean {
    return this.#waiting.size > 0
  }

  /** Whether a statement could be run now or soon. */
  get isAvailable(): boolean {
    return this.#open().some((loan) => loan.job || loan.state !== 'unavailable')
  }

  /** The caller keeps the loan for as long as the connection lasts. */
  add(loan: Loan): void {
    for (const each of this.#loans) if (!each.deref()) this.#loans.delete(each)
    this.#loans.add(new WeakRef(loan))
  }

  remove(loan: Loan): void {
    for (const each of this.#loans) if (each.deref() === loan) this.#loans.delete(each)
  }

  /** Runs one statement that only reads. It rejects with a `BorrowError`, or with the server's own refusal. */
  run(
    sql: string,
    { params, parsing, limitMs = LIMIT_MS, accepts = () => true }: BorrowOptions = {},
  ): Promise<TextRows> {
    return new Promise((resolve, reject) => {
      const statement = limited(this.#dialect, { sql, params, parsing }, limitMs)
      this.#waiting.add({ statement, accepts, since: performance.now(), resolve, reject })
      this.#poll ??= outsideRequest(() => setInterval(() => this.#dispatch(), POLL_MS).unref())
      // The caller may be within a driver's call, whose query is not yet in its queue.
      queueMicrotask(() => this.#dispatch())
    })
  }

  /** Calls `send`, which gives a query of the app's to the driver: at once, or after our statements that wait. */
  send(loan: Loan, sql: string | undefined, send: () => void): void {
    const isWanted = (): boolean =>
      !loan.isResting && this.#jobFor(loan) !== undefined && /idle|busy/.test(loan.connection.state(sql))
    if (loan.isInUse || (this.isWaiting && isWanted())) loan.hold(sql, send)
    else send()
  }

  #open(): Loan[] {
    return [...this.#loans].flatMap((each) => each.deref() ?? []).filter((loan) => loan.job || loan.state !== 'closed')
  }

  #jobFor(loan: Loan): Job | undefined {
    for (const job of this.#waiting) if (job.accepts(loan.connection)) return job
    return undefined
  }

  #dispatch(): void {
    // Connections that no query is waiting for come first.
    const loans = this.#open().sort((one, other) => Number(one.isHolding) - Number(other.isHolding))
    const now = performance.now()
    const isLate = (job: Job): boolean => now - job.since > GIVE_UP_MS
    const giveUp = (job: Job): void => job.reject(new BorrowError('no-connection', 'no connection could be borrowed'))
    for (const loan of loans) {
      const { state } = loan
      if (loan.job) {
        if (state === 'closed' || isLate(loan.job)) giveUp(loan.job)
        if (state === 'closed') loan.job = undefined
        continue
      }
      const job = loan.isHolding && loan.isResting ? undefined : this.#jobFor(loan)
      if (job && state === 'idle') this.#start(loan, job)
      else if (!job || state !== 'busy') loan.release()
    }
    for (const job of this.#waiting) {
      if (!isLate(job) && loans.some((loan) => job.accepts(loan.connection))) continue
      this.#waiting.delete(job)
      giveUp(job)
    }
    if (this.isWaiting || loans.some((loan) => loan.isHolding || (loan.job && !isLate(loan.job)))) return
    clearInterval(this.#poll)
    this.#poll = undefined
  }

  async #start(loan: Loan, job: Job): Promise<void> {
    this.#waiting.delete(job)
    loan.job = job
    job.since = performance.now()
    try {
      job.resolve(await outsideRequest(() => loan.connection.run(job.statement)))
    } catch (error) {
      const { errno, code } = Object(error) as { errno?: number; code?: string }
      const kind = KINDS[errno ?? code ?? ''] ?? (loan.state === 'closed' ? 'no-connection' : undefined)
      job.reject(kind ? new BorrowError(kind, plainMessage(error)) : error)
    }
    // By then the driver has finished with it, and the caller has asked for its next statement.
    setImmediate(() => {
      loan.job = undefined
      if (loan.state === 'closed') loan.release()
      this.#dispatch()
    })
  }
}
