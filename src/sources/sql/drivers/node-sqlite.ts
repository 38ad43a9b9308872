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
  statusAfterProbe,
  TRANSACTION_PROBE,
  watchCall,
  watchIterator,
} from './sqlite.ts'
import { EarlyStatements } from './sqlite-early.ts'

interface Handle {
  /** Since Node 22.16. */
  readonly isTransaction?: boolean
  prepare(sql: string): Statement
  exec(sql: string): void
  createTagStore?(): TagStore
  close(): void
}

interface Statement {
  /** A method in the first versions, such as Node 22.9. */
  readonly sourceSQL: string | (() => string)
  all(): Row[]
  get(): unknown
  columns(): { name: string }[]
  setReadBigInts(isOn: boolean): void
  setReturnArrays?(isOn: boolean): void
}

interface TagStore {
  readonly db: Handle
}

type Driver = new (file: string) => Handle

const WAYS_TO_RUN = ['run', 'get', 'all', 'iterate']
/** Values in a list skip such parameters, so their places are not the ones that SQLite counts. */
const NAMED_PARAMETER = /[:@$][^\s'"]/

function install(driver: Driver, watcher: Watcher, patches: Patches): void {
  needs(driver.prototype, 'exec', 'prepare')
  const early = new EarlyStatements(watcher)
  const owners = new WeakMap<Statement, { handle: Handle; sql: string; hasNames: boolean }>()
  const patched = new WeakSet<object>()
  let isAsking = false

  function untracked<Value>(work: () => Value): Value {
    isAsking = true
    try {
      return work()
    } finally {
      isAsking = false
    }
  }

  function inTransaction(handle: Handle): boolean | undefined {
    try {
      return handle.isTransaction ?? untracked(() => statusAfterProbe(handle.exec(TRANSACTION_PROBE)))
    } catch (error) {
      return statusAfterProbe(error)
    }
  }

  const connectionOf = connectionsOf<Handle>(
    watcher,
    (handle) => (statements) =>
      untracked(() =>
        statements.map((sql) => {
          const statement = handle.prepare(sql)
          statement.setReadBigInts(false)
          statement.setReturnArrays?.(false)
          return statement.all()
        }),
      ),
    (handle) => (sql, params, isFirstRow) =>
      inTransaction(handle) === false ? untracked(() => readRows(handle.prepare(sql), params, isFirstRow)) : undefined,
  )

  function start(handle: Handle, sql: string | undefined, params?: unknown): End {
    const connection = connectionOf(handle)
    const status = (): boolean | undefined => inTransaction(handle)
    early.add(connection, status)
    return startSync(connection, status, sql, params)
  }

  function startStatement(statement: Statement, args: unknown[]): End {
    const owner = owners.get(statement)
    if (owner) {
      const params = paramsOf(args)
      return start(owner.handle, owner.sql, owner.hasNames && Array.isArray(params) ? undefined : params)
    }
    return early.start(sourceOf(statement))
  }

  function watch(name: string, end: End, call: () => unknown, columns?: Statement['columns']): unknown {
    return name === 'iterate'
      ? watchIterator(end, call)
      : watchCall(end, call, (value) => resultOf(name, value, columns))
  }

  function patchTagStores(prototype: object): void {
    if (patched.has(prototype)) return
    patched.add(prototype)
    for (const name of WAYS_TO_RUN) {
      patches.method<TagStore>(prototype, name, function (original, args) {
        const [strings, ...values] = args
        const call = (): unknown => original.apply(this, args)
        if (!Array.isArray(strings) || !(this?.db instanceof driver)) return call()
        return watch(name, start(this.db, strings.join('?'), values), call)
      })
    }
  }

  const scratch = new driver(':memory:')
  const sample = scratch.prepare(NOTHING)
  const statements = Object.getPrototypeOf(sample)
  if (scratch.createTagStore) patchTagStores(Object.getPrototypeOf(scratch.createTagStore()))
  scratch.close()
  needs(sample, 'run', 'get', 'all', 'sourceSQL', 'setReadBigInts')

  for (const name of WAYS_TO_RUN) {
    patches.method<Statement>(statements, name, function (original, args) {
      const call = (): unknown => original.apply(this, args)
      return isAsking ? call() : watch(name, startStatement(this, args), call, () => this.columns())
    })
  }
  // The last two change tables without any SQL.
  for (const name of ['exec', 'applyChangeset', 'deserialize']) {
    patches.method<Handle>(driver.prototype, name, function (original, args) {
      const call = (): unknown => original.apply(this, args)
      if (isAsking || !(this instanceof driver)) return call()
      return watchCall(start(this, typeof args[0] === 'string' ? args[0] : undefined), call)
    })
  }
  patches.method<Handle>(driver.prototype, 'prepare', function (original, args) {
    try {
      const statement = original.apply(this, args) as Statement
      const sql = sourceOf(statement)
      owners.set(statement, { handle: this, sql, hasNames: NAMED_PARAMETER.test(sql) })
      return statement
    } catch (error) {
      if (!isAsking && this instanceof driver) start(this, NOTHING)(true)
      throw error
    }
  })
  patches.method<Handle>(driver.prototype, 'createTagStore', function (original, args) {
    const store = original.apply(this, args)
    patchTagStores(Object.getPrototypeOf(store))
    return store
  })
}

/** A statement that is empty or finalized has no text, and cannot run. */
function sourceOf(statement: Statement): string {
  try {
    return typeof statement.sourceSQL === 'function' ? statement.sourceSQL() : statement.sourceSQL
  } catch {
    return NOTHING
  }
}

export const nodeSqlite: Adapter = {
  name: 'node:sqlite',
  recognise(given) {
    const { DatabaseSync, StatementSync } = Object(given)
    return typeof DatabaseSync === 'function' && typeof StatementSync === 'function' ? DatabaseSync : undefined
  },
  install,
}
