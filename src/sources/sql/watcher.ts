import { LRUCache } from 'lru-cache'
import { ANY_TABLE, EVERY_TABLE, SCHEMA } from '../../invalidation/sql-tags.ts'
import { type Awaitable, allOf, attempt, ignore, when, withDeadline } from '../../support/awaitable.ts'
import { plainMessage } from '../../support/errors.ts'
import { shared } from '../../support/shared.ts'
import type { Context } from '../../tracking/context.ts'
import { storage } from '../../tracking/storage.ts'
import { Database, type DatabaseListener } from './database.ts'
import type { Tracker } from './tracker.ts'
import type { Ask, Dialect, Effects, Outcome, Result } from './types.ts'
import { WriteSet } from './write-set.ts'

const MAX_DATABASES = 1000

/** A thin layer over one driver, which tells a watcher of each query. */
export interface Adapter {
  /** The driver's package. */
  name: string
  /** What `install` patches, if `given` is this driver: the same object for every way of passing it. */
  recognise(given: unknown): object | undefined
  /** Gives the way to undo the patch. */
  install(target: never, watcher: Watcher): () => void
}

/** Stands between one patched driver and the caches that track it. Nothing that an adapter calls here throws or rejects. */
export class Watcher implements DatabaseListener {
  readonly trackers = new Set<Tracker>()
  hasSeenQuery = false
  readonly #databases = new LRUCache<string, Database>({ max: MAX_DATABASES })
  readonly #known = new Set<WeakRef<Database>>()

  /**
   * Connections with the same `id` share a catalog. Without one, the caller keeps the result for as long as it needs it. The
   * newest `ask` is the one used, since an earlier one's password may have expired or its instance may have ended.
   */
  database(dialect: Dialect, id: string | undefined, ask: Ask): Database {
    let database = id === undefined ? undefined : this.#databases.get(id)
    if (database) database.ask = ask
    else {
      database = new Database(dialect, ask, this)
      if (id !== undefined) this.#databases.set(id, database)
      for (const each of this.#known) if (!each.deref()) this.#known.delete(each)
      this.#known.add(new WeakRef(database))
    }
    return database
  }

  get databases(): Database[] {
    return [...this.#known].flatMap((each) => each.deref() ?? [])
  }

  /** An adapter keeps one for each of the driver's connections. */
  connection(database: Database): Connection {
    return { watcher: this, database, uncommitted: new Map(), changesSchema: false }
  }

  /** To be called in the async context of the code that asked. `sql` is undefined if it cannot be known. */
  start(connection: Connection, sql: string | undefined, params?: unknown): Query {
    this.hasSeenQuery = true
    return new Query(connection, sql, params)
  }

  schemaChanged(): void {
    for (const tracker of this.trackers) tracker.clear([EVERY_TABLE])
  }

  missedClock(): void {
    for (const tracker of this.trackers) tracker.clear([ANY_TABLE])
  }

  failed(cause: unknown): void {
    const error = new Error(`pagekeep: database tracking failed: ${plainMessage(cause)}`, { cause })
    for (const tracker of this.trackers) tracker.report(error)
  }
}

export interface Connection {
  readonly watcher: Watcher
  /** It changes with MySQL's USE. */
  database: Database
  /** What its open transaction has written. Each tracker has its own `ignore`. */
  readonly uncommitted: Map<Tracker, WriteSet>
  changesSchema: boolean
}

/** Requests for which a library may send queries from another request's context, while they wait for it. */
export const sharers = shared('sql.sharers', () => new Map<Context, number>())

export class Query {
  readonly #connection: Connection
  readonly #sql: string | undefined
  readonly #params: unknown
  readonly #context = storage.getStore() as Context | undefined
  readonly #readers: readonly Context[]
  #hasRead = false

  constructor(connection: Connection, sql: string | undefined, params: unknown) {
    const own = this.#context ? [this.#context] : []
    this.#connection = connection
    this.#sql = sql
    this.#params = params
    this.#readers = sharers.size === 0 ? own : [...own, ...sharers.keys()]
  }

  /** If false, `end` gives nothing to wait for. */
  get mayWrite(): boolean {
    return this.#effects()?.mayWrite !== false || this.#connection.uncommitted.size > 0
  }

  /** For rows that reach the app before the query ends, as from a stream. The page then depends on whole tables. */
  stream(): void {
    this.#guard(() => this.#read(this.#connection.database.effectsOf(this.#sql), undefined))
  }

  /** The adapter keeps the result, or the error, from the app until what this gives has resolved. */
  end(outcome: Outcome): Awaitable<void> {
    const { watcher, database, uncommitted } = this.#connection
    const done = this.#guard(() => {
      const effects = database.effectsOf(this.#sql)
      if (outcome.hasFailed) this.#eachReader((tracker, context) => tracker.failed(context))
      else if (!this.#hasRead) this.#read(effects, outcome.result)
      if (!effects.mayWrite && (uncommitted.size === 0 || outcome.inTransaction)) return undefined
      // A process whose first query is a write would otherwise clear every page.
      const loading = database.hasCatalog || effects.changesSchema ? undefined : database.load()
      const patience = this.#timeout / 2
      return when(loading && withDeadline(loading, patience, 'the catalog').catch(ignore), () => this.#write(outcome))
    })
    if (!(done instanceof Promise)) return undefined
    return withDeadline(done, this.#timeout, 'recording a write').catch((error) => watcher.failed(error))
  }

  /** For a driver that cannot wait. The response of the request that wrote waits instead. */
  endSync(outcome: Outcome): void {
    const done = this.end(outcome)
    if (!done || !this.#context) return
    for (const tracker of this.#connection.watcher.trackers) tracker.holdResponse(this.#context, done)
  }

  get #timeout(): number {
    return Math.max(1, ...Array.from(this.#connection.watcher.trackers, (tracker) => tracker.timeout))
  }

  #effects(): Effects | undefined {
    return this.#guard(() => this.#connection.database.effectsOf(this.#sql)) as Effects | undefined
  }

  /** A fault of ours must cost misses, and never the app's query. */
  #guard<Value>(step: () => Awaitable<Value>): Awaitable<Value | undefined> {
    return attempt<Value | undefined>(step, (error) => {
      this.#eachReader((tracker, context) => tracker.failed(context))
      this.#connection.watcher.failed(error)
      this.#connection.watcher.schemaChanged()
      return undefined
    })
  }

  #eachReader(action: (tracker: Tracker, context: Context) => void): void {
    for (const context of this.#readers) {
      for (const tracker of this.#connection.watcher.trackers) if (tracker.owns(context)) action(tracker, context)
    }
  }

  #read(effects: Effects, result: Result | undefined): void {
    this.#hasRead = true
    if (this.#readers.length === 0) return
    const tags = effects.reads(this.#params, result)
    const usesClock = (!effects.mayWrite || tags.length > 0) && effects.usesClock(this.#params, Date.now())
    this.#eachReader((tracker, context) =>
      tracker.read(context, tags, usesClock, this.#connection.uncommitted.get(tracker)),
    )
  }

  #write({ inTransaction, isUndone }: Outcome): Awaitable<void> {
    const connection = this.#connection
    const { watcher, database, uncommitted } = connection
    const effects = database.effectsOf(this.#sql)
    const hadNoEffect = isUndone === true && effects.isAtomic && !effects.escapesTransaction
    const isRolledBack = inTransaction === false && (effects.isRollback || (hadNoEffect && !effects.changesSchema))
    const isCommitted = !isRolledBack && (!inTransaction || effects.mayCommit || effects.escapesTransaction)
    connection.changesSchema ||= effects.changesSchema && !hadNoEffect
    const isNewSchema = connection.changesSchema && isCommitted
    // A connection that reads the catalog itself has seen the change even if it is then rolled back.
    if (connection.changesSchema && (isCommitted || isRolledBack || effects.changesSchema)) database.forget()
    if (inTransaction === false) connection.changesSchema = false

    const cleared = Array.from(watcher.trackers, (tracker) => {
      const writes = uncommitted.get(tracker) ?? new WriteSet()
      const tags = hadNoEffect ? [] : effects.writes(this.#params, tracker.isIgnored)
      if (this.#context && tags.length > 0 && tracker.owns(this.#context))
        tracker.wrote(this.#context, tags, effects.written)
      writes.add(tags, tracker.wantsNames ? effects.written : undefined)
      if (inTransaction !== false && !writes.isEmpty) uncommitted.set(tracker, writes)
      else uncommitted.delete(tracker)
      if (!isCommitted || writes.isEmpty) return undefined
      const reached = [...writes.list(), ...(isNewSchema ? [SCHEMA] : [])]
      return tracker.written(reached, writes.names, inTransaction === undefined)
    })
    return allOf(cleared)
  }
}
