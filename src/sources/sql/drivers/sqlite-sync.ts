import { hasMethods } from '../../../support/objects.ts'
import { type Method, needs, type Patches } from '../../patch.ts'
import type { Result, Row } from '../types.ts'
import type { Watcher } from '../watcher.ts'
import { OwnCalls } from './own-calls.ts'
import { type End, Handles, type Link, NOTHING, paramsOf, resultOf } from './sqlite.ts'

/* What the synchronous drivers have in common: better-sqlite3, libsql and node:sqlite. */

export const WAYS_TO_RUN = ['run', 'get', 'all', 'iterate']

export interface SyncStatement {
  get(...args: unknown[]): unknown
  all(...args: unknown[]): Row[]
  columns?(): { name: string }[]
}

/** What is known of a statement. Without a handle, it was prepared before the patch. */
interface Origin<Handle> {
  handle?: Handle
  sql?: string | undefined
  /** Values in a list skip some of its parameters, so their places are not the ones that SQLite counts. */
  skipsParameters?: boolean
  /** Its methods call one another. In any other statement, an inner call comes from a function of the app's. */
  callsItself?: boolean
}

/** Describes one run of a statement, or gives undefined if the driver is going to refuse it. */
type RunOf<Self, Handle> = (self: Self, args: unknown[]) => [origin: Origin<Handle>, params: unknown] | undefined

/** Where the drivers differ. */
interface SyncDriver<Handle, Statement> {
  Database: new (file: string) => Handle
  inTransaction(handle: Handle): boolean | undefined
  isClosed?(handle: Handle): boolean
  /** Has a statement give objects with plain numbers, whatever the app's defaults are. */
  makePlain(statement: Statement): void
  /** What a statement tells of itself. */
  originOf(statement: Statement): Origin<Handle>
}

/**
 * Patches a driver's handles, and its statements once one has been prepared, since their class may not be exported.
 * It gives the function that patches the prototype of anything else that has the `WAYS_TO_RUN`.
 */
export function patchSync<Handle extends { prepare(sql: string): Statement }, Statement extends SyncStatement>(
  driver: SyncDriver<Handle, Statement>,
  watcher: Watcher,
  patches: Patches,
): <Self>(prototype: object, runOf: RunOf<Self, Handle>) => void {
  const { Database } = driver
  needs(Database.prototype, 'exec', 'prepare')
  const own = new OwnCalls()
  const origins = new WeakMap<Statement, Origin<Handle>>()
  const boundParams = new WeakMap<Statement, unknown>()
  const patched = new WeakSet<object>()

  function readPlain(handle: Handle, sql: string): Row[] {
    const statement = handle.prepare(sql)
    driver.makePlain(statement)
    return statement.all()
  }

  const handles = new Handles<Handle>(watcher, (handle) => ({
    inTransaction: () => driver.inTransaction(handle),
    ask: (statements) => own.run(() => statements.map((sql) => readPlain(handle, sql))),
    repeat(sql, params, isFirstRow) {
      if (driver.isClosed?.(handle) || driver.inTransaction(handle) !== false) return undefined
      const args = params === undefined ? [] : [params].flat()
      return own.run(() =>
        isFirstRow ? [handle.prepare(sql).get(...args) ?? []].flat() : handle.prepare(sql).all(...args),
      )
    },
  }))

  const runOfStatement: RunOf<Statement, Handle> = (statement, args) => {
    const origin = origins.get(statement) ?? driver.originOf(statement)
    const params = args.length > 0 ? paramsOf(args) : boundParams.get(statement)
    return [origin, origin.skipsParameters && Array.isArray(params) ? undefined : params]
  }

  function patchRuns<Self>(prototype: object, runOf: RunOf<Self, Handle>): void {
    if (patched.has(prototype)) return
    patched.add(prototype)
    for (const name of WAYS_TO_RUN) {
      patches.method<Self & SyncStatement>(prototype, name, function (original, args) {
        const call = (): unknown => original.apply(this, args)
        const run = !own.current && Object.prototype.isPrototypeOf.call(prototype, this) && runOf(this, args)
        if (!run) return call()
        const [{ handle, sql, callsItself }, params] = run
        const end = handle ? start(handles.linkOf(handle), sql, params) : handles.startEarly(sql, start)
        if (name === 'iterate') return watchIterator(end, call)
        const read = (value: unknown): Result | undefined => resultOf(name, value, this.columns?.bind(this))
        return watchCall(end, callsItself ? () => own.run(call) : call, read)
      })
    }
    patches.method<Statement>(prototype, 'bind', function (original, args) {
      const statement = original.apply(this, args)
      const params = paramsOf(args)
      boundParams.set(this, params && !Array.isArray(params) ? { ...params } : params)
      return statement
    })
  }

  // The last two are node:sqlite's, and change tables without any SQL.
  for (const name of ['exec', 'applyChangeset', 'deserialize']) {
    patches.method<Handle>(Database.prototype, name, function (original, args) {
      const call = (): unknown => original.apply(this, args)
      const sql = typeof args[0] === 'string' ? args[0] : undefined
      if (!(this instanceof Database) || (name === 'exec' && sql === undefined)) return call()
      return watchCall(start(handles.linkOf(this), sql), call)
    })
  }

  // better-sqlite3's `pragma()` and `transaction()` run statements too.
  patches.method<Handle>(Database.prototype, 'prepare', function (original, args) {
    try {
      const statement = original.apply(this, args) as Statement
      const origin = driver.originOf(statement)
      if (!origin.handle) origins.set(statement, { sql: String(args[0]), ...origin, handle: this })
      // With better-sqlite3's `nativeBinding` option, statements have a prototype of their own.
      if (hasMethods(statement, 'run')) patchRuns(Object.getPrototypeOf(statement), runOfStatement)
      return statement
    } catch (error) {
      if (!own.current && this instanceof Database) start(handles.linkOf(this), NOTHING)(true)
      throw error
    }
  })
  return patchRuns
}

function start({ connection, inTransaction }: Link, sql: string | undefined, params?: unknown): End {
  const query = connection.start(sql, params)
  // The driver cannot wait, so the response of the request that wrote waits instead.
  return (hasFailed, result) =>
    query.operation.holdResponse(
      connection.end(query, { hasFailed, result, inTransaction: inTransaction() }) ?? undefined,
    )
}

/** Calls the driver, and ends the query if that throws. */
function endOnThrow(end: End, call: () => unknown): unknown {
  try {
    return call()
  } catch (error) {
    end(true)
    throw error
  }
}

/** Calls the driver, and ends the query whether or not that throws. */
function watchCall(end: End, call: () => unknown, read?: (value: unknown) => Result | undefined): unknown {
  const value = endOnThrow(end, call)
  end(false, read?.(value))
  return value
}

/** An iterator may be left at any row, so its query is reported when it is made, at its first step and at its last. */
function watchIterator(end: End, call: () => unknown): unknown {
  const iterator = watchCall(end, call) as Record<string, Method<unknown>>
  let isFirst = true
  for (const name of ['next', 'return']) {
    const original = iterator[name]
    if (!original) continue
    function value(this: unknown, ...args: unknown[]): unknown {
      const step = endOnThrow(end, () => original?.apply(this, args)) as IteratorResult<unknown>
      if (isFirst || step.done) end(false)
      isFirst = false
      return step
    }
    Reflect.defineProperty(iterator, name, { configurable: true, writable: true, value })
  }
  return iterator
}
