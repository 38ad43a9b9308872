import { type Awaitable, when } from '../../support/awaitable.ts'
import { DeliveryQueue } from '../delivery.ts'
import { Operation } from '../operation.ts'
import type { IsIgnored } from '../options.ts'
import type { Transaction, TransactionState } from '../transaction.ts'
import type { Plan } from './analysis/effects.ts'
import { type Borrowable, Loan } from './borrow.ts'
import type { Database } from './database.ts'
import { type Query, Repeater } from './revalidate/repeater.ts'
import { sqlTags } from './tags.ts'
import type { Outcome, Result } from './types.ts'
import type { Watcher } from './watcher.ts'

export type { Query }

/** What a statement's outcome means for the transaction that it ran in. */
function stateAfter(effects: Plan, outcome: Outcome): TransactionState {
  if (outcome.inTransaction === undefined) return 'in-doubt'
  const inTransaction = outcome.inTransaction && !(effects.isChain && !outcome.hasFailed)
  const isUndone = effects.isRollback || (hadNoEffect(effects, outcome) && !effects.changesSchema)
  if (!inTransaction && isUndone) return 'rolled-back'
  if (outcome.isStatusDoubtful) return 'partly-committed'
  if (!inTransaction) return 'committed'
  return effects.mayCommit || effects.escapesTransaction ? 'partly-committed' : 'open'
}

function hadNoEffect({ isAtomic, escapesTransaction }: Plan, { isUndone }: Outcome): boolean {
  return isUndone === true && isAtomic && !escapesTransaction
}

/** The tags of the tables that a query reads, by the catalog as it is when they are asked for. */
function tablesReadBy(database: Database, sql: string): () => readonly string[] {
  return () => {
    const effects = database.effectsOf(sql)
    return effects.mayWrite ? [] : effects.reads([], undefined)
  }
}

/** Follows the queries and transactions of one of a driver's connections. Nothing here throws or rejects. */
export class Connection {
  readonly watcher: Watcher
  /** An adapter hands results to the app through this, so that they wait for the writes that came before them. */
  readonly deliveries = new DeliveryQueue()
  readonly repeater: Repeater
  /** It changes with MySQL's USE. */
  #database: Database
  readonly #loan: Loan | undefined
  #transaction: Transaction | undefined
  /** What its transaction has changed of the schema: all of it, or some tables' columns and keys. */
  #altered: 'all' | readonly string[] | undefined
  /** Once it may have turned foreign keys off, it is taken to have left them so. */
  #mayHaveDisabledKeys = false
  /** Set while an outcome waits to be noted, which later ones must not overtake. */
  #noting: Promise<void> | undefined

  /** An adapter that gives a `borrowable` passes each of the app's queries through `send`. */
  constructor(watcher: Watcher, database: Database, borrowable?: Borrowable) {
    this.watcher = watcher
    this.#database = database
    this.repeater = new Repeater(watcher, borrowable)
    this.#loan = borrowable && new Loan(borrowable)
    if (this.#loan) database.borrower?.add(this.#loan)
  }

  /** Whether a query would now be kept back from the driver. */
  get isBorrowed(): boolean {
    return this.#loan?.isInUse === true
  }

  get hasWrites(): boolean {
    return this.#transaction?.hasWrites === true
  }

  /** To be called in the async context of the code that asked, unless the operation was made there. */
  start(sql: string | undefined, params?: unknown, operation = new Operation(this.watcher)): Query {
    const asked = operation.guard(() => this.repeater.start(this.#database, sql, params, operation.hasReaders))
    return { operation, sql, params, hasRead: false, asked: asked as Query['asked'] }
  }

  /** Calls `send`, which gives a query to the driver: at once, or after statements of ours that need the connection. */
  send(sql: string | undefined, send: () => void): void {
    const { borrower } = this.#database
    if (borrower && this.#loan) {
      this.#database.load()
      borrower.send(this.#loan, sql, send)
    } else send()
  }

  /** Sends the queries that `send` has kept back. It must come before whatever ends or resets the connection. */
  flush(): void {
    this.#loan?.release()
  }

  /** Whether the query itself may write, or control a transaction. */
  mayWrite({ operation, sql }: Query): boolean {
    return operation.guard(() => this.#database.effectsOf(sql).mayWrite) !== false
  }

  /** For rows that reach the app before the query ends, as from a stream. Its tags then come from its text alone. */
  stream(query: Query): void {
    this.deliveries.hold(this.#inTurn(query, () => this.#read(query, undefined)))
  }

  /** Notes how a query ended, and holds the deliveries until its invalidation is recorded. That is when this resolves. */
  end(query: Query, outcome: Awaitable<Outcome>): Awaitable<void> {
    let recorded: Awaitable<void>
    const noted = this.#inTurn(query, () =>
      when(outcome, (known) =>
        when(this.#catalogFor(query), () => {
          recorded = this.#note(query, known)
        }),
      ),
    )
    const done = when(noted, () => this.watcher.inTime(recorded))
    this.deliveries.hold(done)
    return done
  }

  /** The server has rolled back and started afresh. */
  reset(): void {
    this.repeater.reset()
    this.#inTurn(undefined, () => {
      this.#transaction = undefined
      this.#altered = undefined
    })
  }

  use(database: Database): void {
    this.#inTurn(undefined, () => {
      if (this.#loan) {
        this.#database.borrower?.remove(this.#loan)
        database.borrower?.add(this.#loan)
      }
      this.#database = database
    })
  }

  #inTurn(query: Query | undefined, step: () => Awaitable<void>): Awaitable<void> {
    const done = when(this.#noting, () => (query ? query.operation.guard(step) : step()))
    if (!(done instanceof Promise)) return undefined
    const noting: Promise<void> = done.then(() => {
      if (this.#noting === noting) this.#noting = undefined
    })
    this.#noting = noting
    return noting
  }

  /** A write waits briefly for the catalog, since without one it invalidates every page. */
  #catalogFor({ sql }: Query): Awaitable<void> {
    const database = this.#database
    const { mayWrite, changesSchema } = database.effectsOf(sql)
    return database.hasCatalog || !mayWrite || changesSchema ? undefined : database.loadBriefly()
  }

  #read(query: Query, result: Result | undefined): void {
    const { operation, sql, params } = query
    query.hasRead = true
    if (sql !== undefined && result?.rows.length && operation.isAtStartUp)
      operation.readAtStartUp(sql, tablesReadBy(this.#database, sql))
    if (!operation.hasReaders) return
    const effects = this.#database.effectsOf(sql)
    const tags = effects.reads(params, result)
    if (tags.length > 0) this.watcher.hasSeenRead = true
    const usesClock = (!effects.mayWrite || tags.length > 0) && effects.usesClock(params, Date.now())
    const narrowTags = operation.mayBeStored ? effects.narrow(tags, params, result) : undefined
    const read = { tags, narrowTags, usesClock }
    operation.read(read, this.#transaction)
    this.repeater.read(query, this.#database, read, result, this.#transaction)
  }

  #note(query: Query, outcome: Outcome): Awaitable<void> {
    const { operation, sql, params } = query
    const { inTransaction } = outcome
    const effects = this.#database.effectsOf(sql)
    this.#mayHaveDisabledKeys ||= effects.disablesKeys
    // Without autocommit, a plain read begins one.
    if (inTransaction) this.#transaction ??= operation.begin({ isImplicit: !effects.mayWrite })
    if (outcome.hasFailed) operation.fail()
    else if (!query.hasRead) this.#read(query, outcome.result)
    this.repeater.end(query, outcome)
    if (!effects.mayWrite && (inTransaction || !this.#transaction)) return undefined

    const transaction = this.#transaction ?? operation.begin()
    const state = stateAfter(effects, outcome)
    const altered = effects.changesSchema ? 'all' : effects.alteredTables
    if (!hadNoEffect(effects, outcome)) {
      const schema = altered ? [sqlTags.schema] : []
      const checksKeys = this.#database.catalog?.checksKeys === true && !this.#mayHaveDisabledKeys
      const tags = (isIgnored: IsIgnored): string[] => [
        ...effects.writes(params, isIgnored),
        ...effects.narrowWrites(params, isIgnored, checksKeys),
        ...schema,
      ]
      operation.write({ tags, names: effects.written }, transaction)
      if (altered === 'all') this.#altered = altered
      else if (altered && this.#altered !== 'all') this.#altered = [...(this.#altered ?? []), ...altered]
    }
    // SQLite's catalog is read within the transaction, and so shows a change that may yet be rolled back.
    if (this.#altered && (state !== 'open' || (altered && !this.#database.borrower)))
      this.#database.forget(this.#altered === 'all' ? undefined : this.#altered)
    const isOver = state === 'committed' || state === 'rolled-back' || (!this.#transaction && !transaction.hasWrites)
    this.#transaction = isOver ? undefined : transaction
    if (isOver) this.#altered = undefined
    return operation.enter(transaction, state)
  }
}
