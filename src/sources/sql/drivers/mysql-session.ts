import { AsyncResource } from 'node:async_hooks'
import type { EventEmitter } from 'node:events'
import { attempt } from '../../../support/awaitable.ts'
import { bound, type Method } from '../../patch.ts'
import type { Borrowable, ConnectionState } from '../borrow.ts'
import { Connection, type Query } from '../connection.ts'
import type { Database } from '../database.ts'
import type { Outcome, Result } from '../types.ts'
import type { Watcher } from '../watcher.ts'
import { socketIdOf } from './connecting.ts'
import { type Config, type DriverConnection, Leftovers } from './mysql-borrow.ts'
import { databaseChosenBy, type Statement } from './mysql-text.ts'

/* What mysql2 and mysql have in common: the protocol's status flags and errors, and the shape of results and events. */

const IN_TRANSACTION = 1
const AUTOCOMMIT = 2
const DEADLOCK = 1213
/** The server is shutting down, a commit failed part of the way, or the connection was killed. */
const OUTCOME_UNKNOWN = new Set([1053, 1180, 1927])
const APP_EVENTS = new Set<unknown>(['fields', 'result', 'error', 'end'])

/** How to borrow a driver's connection. The session itself knows of transactions, and of what the app might notice. */
export interface Lending extends Pick<Borrowable, 'run'> {
  /** The server's status flags, or undefined for a fresh connection, which has run no statement yet. */
  status: number | undefined
  activity(): Exclude<ConnectionState, 'unavailable'>
}

function databaseOf(watcher: Watcher, config: Config, name = config.database): Database {
  const { host, port, socketPath, user, stream } = config
  return watcher.onServer('mysql', [socketPath ?? [host, port], socketIdOf(stream)], [user, name])
}

/** Whether the server answered with this error, and so has finished with the statement. */
export function isRefusal(error: unknown): boolean {
  const { errno, sqlState, fatal } = Object(error) as { errno: number; sqlState?: string; fatal?: boolean }
  return errno > 0 && sqlState !== undefined && !fatal && !OUTCOME_UNKNOWN.has(errno)
}

/** It goes by the fields, because a bundler renames classes. */
export function isOkPacket(value: unknown): value is { serverStatus: number } {
  const packet = Object(value) as object
  return 'serverStatus' in packet && 'fieldCount' in packet && 'affectedRows' in packet
}

/** Undefined unless a callback was given one set of rows that are not nested. */
export function resultOf(rows: unknown, fields: unknown, nestTables: unknown): Result | undefined {
  if (nestTables || !Array.isArray(rows) || !Array.isArray(fields) || typeof fields[0]?.name !== 'string') return
  return Array.isArray(rows[0]) ? { rows, columns: fields.map(({ name }) => name) } : { rows }
}

/** One of the app's connections. The driver runs on while a write is recorded, and what it has for the app waits in order. */
export class MysqlSession {
  readonly driver: Pick<DriverConnection, 'config' | 'resume'>
  readonly connection: Connection
  /** The server's latest status flags. An error carries none. */
  status: number
  #leftovers: Leftovers
  /** Whether `status` may be out of date, as after a procedure has failed. */
  #isInDoubt = false

  constructor(driver: MysqlSession['driver'], watcher: Watcher, { status, activity, run }: Lending) {
    const isFresh = status === undefined
    const state = (next: string | undefined): ConnectionState => {
      const now = activity()
      if (now === 'closed') return now
      // Without autocommit, a statement of ours would begin a transaction.
      const isOutside = (this.status & (IN_TRANSACTION | AUTOCOMMIT)) === AUTOCOMMIT && !this.#isInDoubt
      return isOutside && this.#leftovers.allows(next) ? now : 'unavailable'
    }
    this.driver = driver
    this.status = status ?? AUTOCOMMIT
    this.#leftovers = new Leftovers(isFresh)
    this.connection = new Connection(watcher, databaseOf(watcher, driver.config), { state, run })
    if (!isFresh) this.connection.repeater.forget()
  }

  get inTransaction(): boolean {
    return (this.status & IN_TRANSACTION) !== 0
  }

  get isHolding(): boolean {
    return this.connection.deliveries.isHolding
  }

  /** The callback, in its turn and in the present async context. */
  ordered(callback: Method<unknown>): Method<unknown> {
    const [{ deliveries }, inContext] = [this.connection, bound(callback)]
    return function (...args) {
      // The callback of `execute` may come through `Call.deliver`, and has then had its wait.
      if (deliveries.isDelivering) inContext.apply(this, args)
      else deliveries.deliver(() => inContext.apply(this, args))
    }
  }

  /** One of the app's statements has ended. */
  end(query: Query, outcome: Outcome): void {
    this.#isInDoubt = outcome.hasFailed === true
    this.#leftovers.note(query.sql, outcome.hasFailed, query.operation.response)
    this.connection.end(query, outcome)
  }

  /** The server has rolled back and started afresh, as it does for `changeUser`. */
  reset(): void {
    this.status = AUTOCOMMIT
    this.#isInDoubt = false
    this.#leftovers = new Leftovers(true)
    this.connection.reset()
  }

  use(name?: string): void {
    this.connection.use(databaseOf(this.connection.watcher, this.driver.config, name))
  }
}

/** One query, from when the app asks for it until the app has its answer. */
export class Call {
  readonly session: MysqlSession
  readonly #query: Query
  readonly #scope = new AsyncResource('pagekeep.sql')
  #state: 'open' | 'unsure' | 'answered' = 'open'

  constructor(session: MysqlSession, { sql, params, parsing }: Statement) {
    this.session = session
    this.#query = session.connection.start(sql, params)
    this.#query.parsing = parsing
  }

  succeeded(result: Result | undefined): void {
    this.#state = 'answered'
    this.session.end(this.#query, { result, inTransaction: this.session.inTransaction })
    if (!result) this.#followUse(Number.POSITIVE_INFINITY)
  }

  /** `completed` is how many results came before the error. */
  failed(error: unknown, completed: number): void {
    if (!isRefusal(error)) {
      this.abandon()
      return
    }
    const { session } = this
    if ((error as { errno: number }).errno === DEADLOCK) session.status &= ~IN_TRANSACTION
    const { inTransaction } = session
    this.#state = 'answered'
    // A procedure may have opened a transaction and written before it failed. The next status will tell.
    session.end(this.#query, { hasFailed: true, isUndone: true, inTransaction, isStatusDoubtful: !inTransaction })
    this.#followUse(completed)
  }

  /** No answer has come, and perhaps none will. */
  abandon(): void {
    if (this.#state !== 'open') return
    this.#state = 'unsure'
    this.session.end(this.#query, { hasFailed: true, inTransaction: undefined })
  }

  get isAnswered(): boolean {
    return this.#state === 'answered'
  }

  /** Calls the app in its turn, and in the async context from which it asked. */
  deliver(callback: Method<unknown>, self: unknown, args: unknown[]): void {
    this.session.connection.deliveries.deliver(() => this.#scope.runInAsyncScope(callback, self, ...args))
  }

  /**
   * Has the query's events reach the app as `deliver` does. `before` is told of each as it happens. The listeners in
   * `driverListeners` keep the connection going, so they never wait.
   */
  divert(
    command: EventEmitter,
    before?: (event: string, value: unknown) => void,
    driverListeners: Record<string, unknown> = {},
  ): void {
    const { session } = this
    const emit = command.emit as Method<unknown>
    /** The results of writes, whose status is not known to be the last. */
    const parked: unknown[][] = []
    let hasHeldRows = false
    const value = (...args: unknown[]): unknown => {
      const [event, first] = args as [string, unknown]
      if (!APP_EVENTS.has(event)) return emit.apply(command, args)
      before?.(event, first)
      const isOk = event === 'fields' ? first === undefined : event === 'result' && isOkPacket(first)
      if (isOk) return parked.push(args) > 0
      if (event === 'fields') this.startRows(parked.length > 0)
      if (parked.length > 0) for (const each of parked.splice(0)) this.deliver(emit, command, each)
      hasHeldRows ||= event === 'result' && session.isHolding
      const own = session.isHolding ? (driverListeners[event] as Method<unknown> | undefined) : undefined
      const toOthers = (): void => {
        for (const listener of command.rawListeners(event)) if (listener !== own) listener.call(command, first)
      }
      // A stream that was given its last rows late has paused a connection which it will never read from again.
      const mustResume = event === 'end' && hasHeldRows && session.isHolding
      this.deliver(own ? toOthers : emit, command, args)
      if (mustResume) session.connection.deliveries.deliver(() => session.driver.resume())
      own?.call(command, first)
      return true
    }
    Object.defineProperty(command, 'emit', { configurable: true, writable: true, value })
  }

  /** Rows cannot wait for the query's end, so what was written before them is recorded now. */
  startRows(hasWritten: boolean): void {
    const { connection, inTransaction } = this.session
    connection.stream(this.#query)
    if (hasWritten) connection.end(this.#query, { inTransaction })
  }

  #followUse(completed: number): void {
    const { session } = this
    const follow = (): void => {
      const { sql } = this.#query
      const name = sql && completed > 0 && databaseChosenBy(sql, completed)
      if (name) session.use(name)
    }
    attempt(follow, (error) => session.connection.watcher.report(error))
  }
}
