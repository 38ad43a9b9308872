import { attempt } from '../../../support/awaitable.ts'
import { type Method, needs, type Patches } from '../../patch.ts'
import type { Database } from '../database.ts'
import type { Adapter, Watcher } from '../watcher.ts'
import { failRender, socketIdOf } from './connecting.ts'
import { PostgresLender } from './postgres-borrow.ts'
import { follow, type Source } from './postgres-query.ts'
import type { Instance, Pending } from './postgres-types.ts'

/** What `sql.listen` sends, through an instance of its own. */
const LISTENS = /^(?:un)?listen $/

/** Those that were given to `trackSql`, by their keys. */
const instances = new WeakMap<object, Instance>()
/** The keys of the instances that `sql.subscribe` uses. */
const untracked = new WeakSet<object>()
/** By the prototype of queries, which is installed once, although each instance has some methods of its own to patch. */
const instancePatchers = new WeakMap<object, (sql: Instance) => void>()

/** The same object for every query of one instance, in its transactions too. */
function keyOf(query: Pending): object | undefined {
  return query.handler.options ?? query.canceller
}

export const postgres: Adapter = {
  name: 'postgres',
  recognise(given) {
    const sql = given as Instance
    if (typeof given !== 'function' || typeof sql.unsafe !== 'function' || !sql.options?.transform) return undefined
    const query = sql.unsafe('')
    const key = keyOf(query)
    if (!key) return undefined
    instances.set(key, sql)
    if (sql.subscribe?.sql) untracked.add(keyOf(sql.subscribe.sql.unsafe('')) as object)
    const prototype = Object.getPrototypeOf(query)
    instancePatchers.get(prototype)?.(sql)
    return prototype
  },
  install,
}

function install(first: Instance, watcher: Watcher, patches: Patches): void {
  const prototype = Object.getPrototypeOf(first.unsafe(''))
  needs(prototype, 'handle')
  const lenders = new WeakMap<object, PostgresLender>()
  const sourceOf = sources(watcher, lenders)
  const patchInstance = (sql: Instance): void => {
    const key = keyOf(sql.unsafe(''))
    if (!key || lenders.has(key)) return
    const lender = new PostgresLender(sql)
    lenders.set(key, lender)
    patches.method(sql, 'end', function (end, args) {
      lender.end()
      return end.apply(this, args)
    })
    watchLeases(patches, sql, watcher)
  }
  instancePatchers.set(prototype, patchInstance)
  patchInstance(first)
  patches.method<Pending>(prototype, 'handle', function (handle, args) {
    const key = this.executed || this.onlyDescribe ? undefined : keyOf(this)
    if (key && !untracked.has(key) && !lenders.get(key)?.own.current && !LISTENS.test(this.strings[0] ?? ''))
      attempt(
        () => follow(this, sourceOf(key)),
        (error) => watcher.report(error),
      )
    return handle.apply(this, args)
  })
  patches.onUndo(() => instancePatchers.delete(prototype))
}

/** The patch sees every instance. One that was not given to `trackSql` has no catalog, so it reads and writes every table. */
function sources(watcher: Watcher, lenders: WeakMap<object, PostgresLender>): (key: object) => Source {
  const known = new WeakMap<object, Source>()
  return (key) => {
    const before = known.get(key)
    if (before && (before.options || !instances.has(key))) return before
    const options = instances.get(key)?.options
    const lender = lenders.get(key)
    const database = options ? databaseOf(watcher, options) : watcher.database('postgres', refuse)
    if (lender) database.borrower?.add(lender.loan)
    const source = { watcher, database, options, lender, sessions: before?.sessions ?? new WeakMap() }
    known.set(key, source)
    return source
  }
}

function refuse(): never {
  throw new Error('an instance of postgres was not given to trackSql(), so each of its writes invalidates all pages')
}

function databaseOf(watcher: Watcher, options: Instance['options']): Database {
  const { socket, host, port, path, database, user, connection } = options
  const address = [host, port, path, socketIdOf(socket ? options : undefined)]
  return watcher.onServer('postgres', address, [database, user, connection])
}

/** Version 4 adds two ways to give up waiting. */
type Waiting = Promise<unknown> & { cancel?: () => unknown; signal?: (signal: unknown) => unknown }

/** `begin` and `reserve` wait for a connection before they make a query, so no query fails if they get none. */
function watchLeases(patches: Patches, sql: object, watcher: Watcher): void {
  for (const name of ['begin', 'reserve']) {
    patches.method(sql, name, function (original, args) {
      let hasBegun = false
      const noting = (work: Method<unknown>): Method<unknown> =>
        function (...given) {
          hasBegun = true
          return work.apply(this, given)
        }
      const ours = args.map((arg) => (typeof arg === 'function' ? noting(arg as Method<unknown>) : arg))
      const waiting = original.apply(this, ours) as Waiting
      const watched: Waiting = waiting.catch((error) => {
        if (!hasBegun) failRender(watcher)
        throw error
      })
      const { cancel, signal } = waiting
      if (!cancel || !signal) return watched
      watched.cancel = cancel
      watched.signal = (given) => {
        signal(given)
        return watched
      }
      return watched
    })
  }
}
