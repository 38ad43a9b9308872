import { Readable, Writable } from 'node:stream'
import { Operation } from '../../operation.ts'
import { bound } from '../../patch.ts'
import { Connection, type Query } from '../connection.ts'
import type { Database } from '../database.ts'
import { UNUSABLE } from '../revalidate/values.ts'
import type { Outcome, Result } from '../types.ts'
import type { Watcher } from '../watcher.ts'
import type { PostgresLender } from './postgres-borrow.ts'
import { inTransactionAfter } from './postgres-status.ts'
import type { Callback, Options, Pending, Rows } from './postgres-types.ts'

/** What the queries of one instance share. */
export interface Source {
  watcher: Watcher
  database: Database
  options: Options | undefined
  /** Only an instance that was given to `trackSql` has one. */
  lender: PostgresLender | undefined
  sessions: WeakMap<object, PostgresSession>
}

interface PostgresSession {
  /** Version 3 keeps one object for a connection and those that replace it. */
  pid: number | undefined
  connection: Connection
  inTransaction: boolean | undefined
}

/** To be called in the async context of the code that asked. */
export function follow(pending: Pending, source: Source): void {
  const inContext = bound((action) => (action as () => unknown)()) as InContext
  for (const each of [...(pending.parts ?? []), pending]) new Followed(each, pending, source, inContext).attach()
  const { database, lender } = source
  database.load()
  if (database.borrower) lender?.admit(pending, database.borrower)
}

const BOOLEAN = 16
/** Numbers, text and UUIDs, whose text is sent as it is. */
const PLAIN_TYPES = new Set([20, 21, 23, 25, 700, 701, 1042, 1043, 1700, 2950])

/** Version 3 replaces a query's values with their text, which it would serialize again. */
function beforeSerializing(params: unknown, { statement }: Pending): unknown {
  if (!Array.isArray(params)) return params
  const types = statement?.types ?? []
  const values = params.map((text, at) => {
    if (text === null || PLAIN_TYPES.has(types[at] ?? 0)) return text
    return types[at] === BOOLEAN ? text === 't' : UNUSABLE
  })
  return values.includes(UNUSABLE) ? UNUSABLE : values
}

type InContext = <Value>(action: () => Value) => Value

/** A query's text and connection are known only once it is sent, so the watcher hears of it with its first answer. */
class Followed {
  readonly #pending: Pending
  /** The batch that it is a part of, or else the query itself. */
  readonly #whole: Pending
  readonly #source: Source
  readonly #inContext: InContext
  readonly #operation: Operation
  #session: PostgresSession | undefined
  #query: Query | undefined
  #hasEnded = false

  constructor(pending: Pending, whole: Pending, source: Source, inContext: InContext) {
    this.#pending = pending
    this.#whole = whole
    this.#source = source
    this.#inContext = inContext
    this.#operation = new Operation(source.watcher)
  }

  attach(): void {
    const pending = this.#pending
    const [fulfil, fail] = 'fulfil' in pending ? ['fulfil', 'fail'] : ['resolve', 'reject']
    this.#intercept(fulfil, (deliver, [value]) => this.#settle(deliver, () => this.#succeeded(value)))
    this.#intercept(fail, (deliver, [error]) => this.#settle(deliver, () => this.#failed(error)))
    const onRows = pending.cursorFn ? 'cursorFn' : pending.forEachFn && 'forEachFn'
    if (!onRows) return
    this.#intercept(onRows, (deliver) => {
      if (!this.#query) this.#connection.stream(this.#start())
      return this.#inContext(deliver)
    })
  }

  #intercept(name: string, around: (deliver: () => unknown, args: unknown[]) => unknown): void {
    const pending = this.#pending
    const fields = pending as unknown as Record<string, Callback>
    let original = fields[name] as Callback
    const wrapped: Callback = (...args) => around(() => original.apply(pending, args), args)
    // A cursor's iterator replaces these functions at every step.
    if (pending.cursorFn) Object.defineProperty(pending, name, { get: () => wrapped, set: (next) => (original = next) })
    else fields[name] = wrapped
  }

  #settle(deliver: () => unknown, report: () => void): void {
    // Version 3 would take it to be running while it is held, and could cancel the query that is.
    if (!this.#pending.cursorFn) this.#pending.active = false
    this.#source.lender?.open.delete(this.#pending)
    this.#operation.guard(report)
    this.#connection.deliveries.deliver(deliver)
  }

  #succeeded(value: unknown): void {
    if (value instanceof Writable || value instanceof Readable) this.#copy(value)
    else if (!this.#hasEnded && !this.#pending.parts) {
      const rows = value as Rows | undefined
      this.#end({ result: this.#resultOf(rows), inTransaction: this.#status(), isUndone: rows?.command === 'ROLLBACK' })
    }
  }

  #failed(error: unknown): void {
    if (this.#hasEnded || this.#pending.parts) return
    const isRefused = typeof (error as { severity?: unknown } | undefined)?.severity === 'string'
    const inTransaction = isRefused ? this.#status(true) : undefined
    // The parts of a batch all fail, though some may have been committed.
    const isUndone = inTransaction !== undefined && this.#pending === this.#whole
    this.#end({ hasFailed: true, inTransaction, isUndone })
  }

  /** A COPY gives the app its stream as it begins. */
  #copy(stream: Readable | Writable): void {
    const query = this.#start()
    const connection = this.#connection
    connection.stream(query)
    if (this.#source.lender) this.#source.lender.inTransaction = undefined
    stream.once('close', () => {
      if (stream.errored || !this.#hasEnded) this.#end({ hasFailed: true, inTransaction: undefined })
    })
    if (stream instanceof Readable) {
      this.#end({ inTransaction: connection.hasWrites || connection.mayWrite(query) ? undefined : this.#status() })
      return
    }
    const final = stream._final
    stream._final = (done) =>
      final.call(stream, (error) =>
        this.#settle(
          () => done(error),
          () => (error ? this.#failed(error) : this.#succeeded(undefined)),
        ),
      )
  }

  #end(outcome: Outcome): void {
    const query = this.#start()
    this.#hasEnded = true
    const { lender } = this.#source
    if (lender && this.#isSent) lender.inTransaction = outcome.inTransaction
    this.#connection.end(query, outcome)
  }

  #start(): Query {
    const pending = this.#pending
    // In version 4, reading `parameters` builds the query, which throws if that is why it failed.
    const values = 'built' in pending ? pending.built?.values : pending.parameters
    if (this.#query) return this.#query
    const query = this.#connection.start(this.#text, values, this.#operation)
    if (query.asked) query.parsing = { isRaw: pending.isRaw }
    if (query.asked && !('built' in pending)) query.asked.params = beforeSerializing(query.asked.params, pending)
    this.#query = query
    return query
  }

  get #connection(): Connection {
    return this.#sessionOf().connection
  }

  get #isSent(): boolean {
    return Boolean(this.#whole.connection ?? this.#whole.state)
  }

  get #text(): string | undefined {
    return this.#isSent ? (this.#pending.built?.text ?? this.#pending.string) : ''
  }

  #status(hasFailed = false): boolean | undefined {
    const { connection } = this.#whole
    if (connection) return connection.closed ? undefined : connection.status !== 'I'
    const session = this.#sessionOf()
    session.inTransaction = inTransactionAfter(session.inTransaction, this.#text ?? '', hasFailed)
    return session.inTransaction
  }

  #sessionOf(): PostgresSession {
    if (this.#session) return this.#session
    const { watcher, database, sessions } = this.#source
    const { connection, state } = this.#whole
    const key = connection ?? state ?? this
    const pid = connection ? undefined : state?.pid
    let session = sessions.get(key)
    if (!session || session.pid !== pid) {
      session = { pid, connection: new Connection(watcher, database), inTransaction: false }
      sessions.set(key, session)
    }
    this.#session = session
    return session
  }

  /** Undefined unless the rows still show their keys as the server sent them. */
  #resultOf(rows: Rows | undefined): Result | undefined {
    const { isRaw, forEachFn, cursorFn, ownParsers } = this.#pending
    const transform = this.#source.options?.transform
    if (!rows?.columns || !transform || forEachFn || cursorFn) return undefined
    if (isRaw === true || ownParsers || transform.row.from) return undefined
    const { column, value } = transform
    // The driver's own transforms, such as postgres.camel, change no values but JSON.
    if (value.from && !value.from.keys && value.from.name !== 'jsonTransform') return undefined
    if (!isRaw && !column.from) return { rows }
    const names = rows.columns.map(({ name }) => name)
    return {
      rows: isRaw ? rows : rows.map((row) => names.map((name) => (row as Record<string, unknown>)[name])),
      columns: column.from && column.to ? names.map((name) => column.to?.(name) ?? name) : names,
    }
  }
}
