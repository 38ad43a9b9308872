import { hasMethods } from '../../../support/objects.ts'
import { needs, type Patches } from '../../patch.ts'
import type { Row } from '../types.ts'
import type { Adapter, Watcher } from '../watcher.ts'
import {
  connectionsOf,
  type End,
  NOTHING,
  paramsOf,
  readRows,
  resultOf,
  startSync,
  watchCall,
  watchIterator,
} from './sqlite.ts'
import { EarlyStatements } from './sqlite-early.ts'

interface Handle {
  readonly open: boolean
  readonly inTransaction: boolean
  prepare(sql: string): Statement
  close(): void
}

interface Statement {
  /** libsql has neither of these. */
  readonly database?: Handle
  readonly source?: string
  safeIntegers(isOn: boolean): Statement
  all(): Row[]
  get(): unknown
  columns(): { name: string }[]
}

type Driver = new (file: string) => Handle

const WAYS_TO_RUN = ['run', 'get', 'all', 'iterate']

function install(driver: Driver, watcher: Watcher, patches: Patches): void {
  needs(driver.prototype, 'exec', 'prepare')
  const early = new EarlyStatements(watcher)
  const origins = new WeakMap<Statement, Pick<Statement, 'database' | 'source'>>()
  const patched = new WeakSet<object>()
  const boundParams = new WeakMap<Statement, unknown>()
  /** Set during a call that is ours or is already watched, as when libsql's `all` calls its `iterate`. */
  let isAsking = false

  function untracked<Value>(work: () => Value): Value {
    const before = isAsking
    isAsking = true
    try {
      return work()
    } finally {
      isAsking = before
    }
  }

  const connectionOf = connectionsOf<Handle>(
    watcher,
    (handle) => (statements) => untracked(() => statements.map((sql) => handle.prepare(sql).safeIntegers(false).all())),
    (handle) => (sql, params, isFirstRow) =>
      handle.open && !handle.inTransaction
        ? untracked(() => readRows(handle.prepare(sql), params, isFirstRow))
        : undefined,
  )

  function start(handle: Handle, sql: string | undefined, params?: unknown): End {
    const connection = connectionOf(handle)
    // libsql aborts the process if it is asked this of a closed database.
    const status = (): boolean => handle.open && handle.inTransaction
    early.add(connection, status)
    return startSync(connection, status, sql, params)
  }

  function startStatement(statement: Statement, args: unknown[]): End {
    const { database, source } = origins.get(statement) ?? statement
    if (!database) return early.start(undefined)
    return start(database, source, args.length > 0 ? paramsOf(args) : boundParams.get(statement))
  }

  // `pragma()` and `transaction()` run statements too.
  function patchStatements(prototype: object): void {
    if (patched.has(prototype)) return
    patched.add(prototype)
    for (const name of WAYS_TO_RUN) {
      patches.method<Statement>(prototype, name, function (original, args) {
        const call = (): unknown => original.apply(this, args)
        if (isAsking || !Object.prototype.isPrototypeOf.call(prototype, this)) return call()
        const end = startStatement(this, args)
        if (name === 'iterate') return watchIterator(end, call)
        // A function that the app has defined in better-sqlite3 may run statements of its own within this one.
        const run = this.database ? call : () => untracked(call)
        return watchCall(end, run, (value) => resultOf(name, value, () => this.columns()))
      })
    }
    patches.method<Statement>(prototype, 'bind', function (original, args) {
      const statement = original.apply(this, args)
      const params = paramsOf(args)
      boundParams.set(this, params && !Array.isArray(params) ? { ...params } : params)
      return statement
    })
  }

  patches.method<Handle>(driver.prototype, 'exec', function (original, args) {
    const call = (): unknown => original.apply(this, args)
    return this instanceof driver && typeof args[0] === 'string' ? watchCall(start(this, args[0]), call) : call()
  })
  patches.method<Handle>(driver.prototype, 'prepare', function (original, args) {
    try {
      const statement = original.apply(this, args) as Statement
      if (!statement.database) origins.set(statement, { database: this, source: String(args[0]) })
      // With the `nativeBinding` option, statements have a prototype of their own.
      if (hasMethods(statement, 'run')) patchStatements(Object.getPrototypeOf(statement))
      return statement
    } catch (error) {
      if (!isAsking && this instanceof driver) start(this, NOTHING)(true)
      throw error
    }
  })

  const scratch = openScratch(driver)
  if (!scratch) return
  try {
    needs(scratch, 'open', 'inTransaction')
    // The class of statements is not exported, and those that the app already has must be reached.
    needs(scratch.prepare(NOTHING), ...WAYS_TO_RUN, 'safeIntegers', 'columns')
  } finally {
    scratch.close()
  }
}

function openScratch(driver: Driver): Handle | undefined {
  try {
    return new driver(':memory:')
  } catch {
    // The default binding is missing, so the app names its own, which its next `prepare` reveals.
    return undefined
  }
}

const withMethods =
  (...names: string[]) =>
  (given: unknown): Driver | undefined =>
    typeof given === 'function' && hasMethods(given.prototype, 'pragma', 'transaction', 'defaultSafeIntegers', ...names)
      ? (given as Driver)
      : undefined

export const betterSqlite3: Adapter = { name: 'better-sqlite3', recognise: withMethods(), install }

/** It copies better-sqlite3's API, so it has to be tried first. */
export const libsql: Adapter = { name: 'libsql', recognise: withMethods('sync'), install }
