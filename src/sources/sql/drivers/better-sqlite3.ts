import { Patches } from '../../patch.ts'
import type { Row } from '../types.ts'
import type { Adapter, Watcher } from '../watcher.ts'
import { connectionsOf, type End, NOTHING, paramsOf, resultOf, startSync, watchCall, watchIterator } from './sqlite.ts'

interface Handle {
  readonly inTransaction: boolean
  prepare(sql: string): Statement
  close(): void
}

interface Statement {
  readonly database: Handle
  readonly source: string
  safeIntegers(isOn: boolean): Statement
  all(): Row[]
  columns(): { name: string }[]
}

type Driver = new (file: string) => Handle

function install(driver: Driver, watcher: Watcher): () => void {
  const patches = new Patches()
  const patched = new WeakSet<object>()
  const boundParams = new WeakMap<Statement, unknown>()
  let isAsking = false

  const connectionOf = connectionsOf<Handle>(watcher, (handle) => (statements) => {
    isAsking = true
    try {
      return statements.map((sql) => handle.prepare(sql).safeIntegers(false).all())
    } finally {
      isAsking = false
    }
  })
  const start = (handle: Handle, sql: string, params?: unknown): End =>
    startSync(connectionOf(handle), () => handle.inTransaction, sql, params)

  // `pragma()` and `transaction()` run statements too.
  function patchStatements(prototype: object): void {
    if (patched.has(prototype)) return
    patched.add(prototype)
    for (const name of ['run', 'get', 'all', 'iterate']) {
      patches.method<Statement>(prototype, name, function (original, args) {
        const call = (): unknown => original.apply(this, args)
        if (isAsking || !this?.database) return call()
        const end = start(this.database, this.source, args.length > 0 ? paramsOf(args) : boundParams.get(this))
        if (name === 'iterate') return watchIterator(end, call)
        return watchCall(end, call, (value) => resultOf(name, value, () => this.columns()))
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
      const statement = original.apply(this, args)
      // With the `nativeBinding` option, statements have a prototype of their own.
      patchStatements(Object.getPrototypeOf(statement))
      return statement
    } catch (error) {
      if (!isAsking && this instanceof driver) start(this, NOTHING)(true)
      throw error
    }
  })

  // The class of statements is not exported, and those that the app already has must be reached.
  try {
    const scratch = new driver(':memory:')
    scratch.prepare('SELECT 1')
    scratch.close()
  } catch {
    // The default binding is missing, so the app names its own, which its next `prepare` reveals.
  }
  return patches.undo
}

export const betterSqlite3: Adapter = {
  name: 'better-sqlite3',
  recognise(given) {
    const prototype = typeof given === 'function' ? given.prototype : undefined
    const isDriver = ['pragma', 'transaction', 'defaultSafeIntegers'].every((name) => prototype?.[name])
    return isDriver ? (given as Driver) : undefined
  },
  install,
}
