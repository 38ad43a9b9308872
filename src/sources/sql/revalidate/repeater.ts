import type { Awaitable } from '../../../support/awaitable.ts'
import type { Read } from '../../host.ts'
import type { Operation } from '../../operation.ts'
import type { Transaction } from '../../transaction.ts'
import { type Borrowable, BorrowError } from '../borrow.ts'
import type { Database } from '../database.ts'
import type { Outcome, Result } from '../types.ts'
import type { Watcher } from '../watcher.ts'
import { checkerOf } from './index.ts'
import type { Answered, Repeat } from './reads.ts'
import { type StateChange, stateChangeBy } from './session.ts'
import { copyArguments, UNUSABLE } from './values.ts'

/** Runs a read on a SQLite handle, where no tracker sees it. It gives undefined if the handle is in use. */
export type RunOnHandle = (sql: string, params: unknown, isFirstRow: boolean) => Awaitable<unknown[] | undefined>

/** What is noted of a query when the app asks for it. */
interface Asked {
  params: unknown
  stateId: string
  change: StateChange | undefined
}

/** One query, from when the app asks for it until the server has answered. */
export interface Query {
  readonly operation: Operation
  /** Undefined if it cannot be known. */
  readonly sql: string | undefined
  readonly params: unknown
  hasRead: boolean
  /** There is one while a cache revalidates. */
  readonly asked: Asked | undefined
  /** The driver's options that decide how its rows are parsed. */
  parsing?: object | undefined
}

const MAX_SETTINGS = 20

let unknownStates = 0
const byBorrowable = new WeakMap<Borrowable, Repeater>()
/** Those where a connection that cannot be chosen, as one of postgres, has had something set. */
const unevenDatabases = new WeakSet<Database>()

/** Follows one connection's session state, and hands its reads to the caches that revalidate, with a way to repeat them. */
export class Repeater {
  runOnHandle: RunOnHandle | undefined
  readonly #watcher: Watcher
  readonly #isLent: boolean
  /** Two connections to a database with equal ones read alike. */
  #stateId = ''
  #settings: string[] = []
  /** Whether the open transaction has set something. */
  #hasLocalChange = false

  constructor(watcher: Watcher, borrowable: Borrowable | undefined) {
    this.#watcher = watcher
    this.#isLent = borrowable !== undefined
    if (borrowable) byBorrowable.set(borrowable, this)
  }

  /** Takes the state to be unlike any other, and unlike what it was, as for a connection that has run statements unseen. */
  forget(): void {
    this.#stateId = `#${++unknownStates}`
    this.#settings = [this.#stateId]
  }

  reset(): void {
    this.#stateId = ''
    this.#settings = []
    this.#hasLocalChange = false
  }

  start(database: Database, sql: string | undefined, params: unknown, hasReaders: boolean): Asked | undefined {
    if (!this.#watcher.hosts.some(checkerOf)) return void this.forget()
    const change = stateChangeBy(sql, database.dialect, database.catalog)
    if (change === 'unknown' || (change && this.#settings.length >= MAX_SETTINGS)) this.forget()
    else if (change === 'setting') {
      this.#settings = [...this.#settings.filter((each) => each !== sql), sql ?? '']
      this.#stateId = JSON.stringify(this.#settings)
    }
    if (change && change !== 'local' && !this.#isLent) unevenDatabases.add(database)
    return { params: hasReaders ? copyArguments(params) : UNUSABLE, stateId: this.#stateId, change }
  }

  end({ asked }: Query, { hasFailed, inTransaction }: Outcome): void {
    // It may not have taken effect, or may yet be rolled back.
    if (asked?.change === 'setting' && (hasFailed || inTransaction !== false)) this.forget()
    this.#hasLocalChange = inTransaction !== false && (this.#hasLocalChange || asked?.change !== undefined)
  }

  read(query: Query, database: Database, read: Read, result: Result | undefined, transaction?: Transaction): void {
    const { operation, sql, asked } = query
    if (!asked || read.tags.length === 0) return
    const isPlain = !transaction || (!transaction.hasWrites && !this.#hasLocalChange && operation.began(transaction))
    let failure: Answered['failure']
    if (!isPlain) failure = 'transaction'
    else if (database.effectsOf(sql).mayWrite || asked.change || asked.stateId !== this.#stateId) failure = 'statement'
    const repeat = this.runOnHandle
      ? onHandle(new WeakRef(this), sql ?? '', asked, result?.isFirstRow === true)
      : onBorrowed(database, sql ?? '', asked, query.parsing)
    const answered = { ...read, sql, params: asked.params, result, database, repeat, failure }
    operation.eachReader((host, context) => checkerOf(host)?.noteRead(host, context, answered))
  }

  isIn(stateId: string): boolean {
    return this.#stateId === stateId
  }
}

/* These two are apart from the class, so that what they give holds on to no result, request or connection. */

function onHandle(weak: WeakRef<Repeater>, sql: string, { params, stateId }: Asked, isFirstRow: boolean): Repeat {
  return async () => {
    const repeater = weak.deref()
    const rows = repeater?.isIn(stateId) && (await repeater.runOnHandle?.(sql, params, isFirstRow))
    if (!rows) throw new BorrowError('no-connection', 'the database is in use')
    return rows
  }
}

function onBorrowed(database: Database, sql: string, { params, stateId }: Asked, parsing: object = {}): Repeat {
  const isAlike = (connection: Borrowable): boolean =>
    byBorrowable.get(connection)?.isIn(stateId) ??
    (stateId === '' && !unevenDatabases.has(database) && connection.hasIdleConnection === true)
  return async (limitMs, isWanted) => {
    const accepts = (connection: Borrowable): boolean => isWanted() && isAlike(connection)
    const values = params as unknown[] | undefined
    const rows = database.borrower?.run(sql, { params: values?.length ? values : undefined, parsing, limitMs, accepts })
    return rows ?? Promise.reject(new BorrowError('no-connection', 'the database lends no connections'))
  }
}
