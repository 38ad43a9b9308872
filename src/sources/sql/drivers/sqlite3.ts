import type { EventEmitter } from 'node:events'
import type { Awaitable } from '../../../support/awaitable.ts'
import { hasMethods } from '../../../support/objects.ts'
import { DeliveryQueue } from '../../delivery.ts'
import { bound, type Method, needs, type Patches, type Wrapper } from '../../patch.ts'
import type { Row } from '../types.ts'
import type { Adapter, Watcher } from '../watcher.ts'
import { OwnCalls } from './own-calls.ts'
import { type End, Handles, NOTHING, paramsOf, resultOf, statusAfterProbe, TRANSACTION_PROBE } from './sqlite.ts'
import { Sqlite3Connection } from './sqlite3-connection.ts'

interface Handle extends EventEmitter {
  all(sql: string, params: unknown, callback: (error: Error | null, rows: Row[]) => void): unknown
}

interface Statement extends EventEmitter {
  readonly sql: string
  lastID?: number
  changes?: number
}

interface Driver {
  Database: new () => Handle
  Statement: new () => Statement
}

type Callback = Method<unknown>

/** One call of the driver, from the app's point of view. */
interface Call {
  name: string
  callbacks: DeliveryQueue
  start(params: unknown): End
  /** What emits the error if there is no callback. */
  emitter(): EventEmitter | undefined
}

/** `Statement.map` is built on `all`. */
const WAYS_TO_RUN = ['run', 'get', 'all', 'each']

function takeCallback(args: unknown[]): Callback | undefined {
  return typeof args.at(-1) === 'function' ? (args.pop() as Callback) : undefined
}

/** Ties a callback to its caller's async context and to its place in the queue. `ended` gives what it has to wait for. */
function queued(
  callbacks: DeliveryQueue,
  callback: Callback,
  ended?: (...args: unknown[]) => Awaitable<void>,
): Callback {
  return bound(function (...args) {
    // A statement that runs again before this callback is let through overwrites these.
    const { lastID, changes } = Object(this) as Statement
    const call = bound(() => {
      if (changes !== undefined) Object.assign(this as Statement, { lastID, changes })
      callback.apply(this, args)
    })
    callbacks.hold(ended?.(...args))
    callbacks.deliver(call)
  })
}

/** Gives the driver its arguments with our callbacks in place of the app's. */
function watchRun(
  { name, callbacks, start, emitter }: Call,
  given: unknown[],
  run: (args: unknown[]) => unknown,
): unknown {
  const values = [...given]
  const last = takeCallback(values)
  const onRow = name === 'each' ? (takeCallback(values) ?? last) : undefined
  const hasComplete = given.length - values.length === 2
  let finish: End | undefined = start(paramsOf(values))
  const end = (error: unknown, value?: unknown): Awaitable<void> => {
    const first = finish
    finish = undefined
    return first?.(Boolean(error), error ? undefined : resultOf(name, value))
  }
  const unheard: Callback = (error) => error && emitter()?.emit('error', error)
  const ours = [queued(callbacks, last ?? unheard, end)]
  if (name === 'each') {
    // An error in a row comes to the first callback, and one in preparing to the last.
    const complete: Callback = function (...args) {
      if (hasComplete || args[0]) (last ?? unheard).apply(this, args)
    }
    ours[0] = queued(callbacks, onRow ?? unheard, (error) => (error ? end(error) : undefined))
    ours[1] = queued(callbacks, complete, end)
  }
  try {
    return run([...values, ...ours])
  } catch (error) {
    end(error)
    throw error
  }
}

function install({ Database, Statement }: Driver, watcher: Watcher, patches: Patches): void {
  needs(Database.prototype, ...WAYS_TO_RUN, 'exec', 'prepare')
  needs(Statement.prototype, ...WAYS_TO_RUN)
  const earlyCallbacks = new DeliveryQueue()
  /** A statement is here if it was prepared after the patch. */
  const connections = new WeakMap<Handle | Statement, Sqlite3Connection>()
  /** Each learns which statement the driver made for it. */
  const own = new OwnCalls<{ statement: Statement }>()

  const rowsOf = (handle: Handle, sql: string, params: unknown = []): Promise<Row[]> =>
    new Promise((resolve, reject) => {
      own.run(() => handle.all(sql, params, (error, rows) => (error ? reject(error) : resolve(rows))))
    })
  const handles: Handles<Handle> = new Handles(watcher, (handle) => ({
    inTransaction: () => connectionOf(handle).inTransaction,
    ask: (statements) => Promise.all(statements.map((sql) => rowsOf(handle, sql))),
    repeat: (sql, params, isFirstRow) =>
      connectionOf(handle).whileIdle(async () =>
        (await rowsOf(handle, sql, params)).slice(0, isFirstRow ? 1 : undefined),
      ),
  }))

  function connectionOf(handle: Handle): Sqlite3Connection {
    const known = connections.get(handle)
    if (known) return known
    const connection = new Sqlite3Connection(handles.linkOf(handle).connection, () =>
      rowsOf(handle, TRANSACTION_PROBE).then(() => false, statusAfterProbe),
    )
    connections.set(handle, connection)
    return connection
  }

  const startEarly = (sql: string, isStream: boolean): End =>
    handles.startEarly(sql, ({ connection, inTransaction }, text) => {
      const query = connection.start(text)
      if (isStream) connection.stream(query)
      return (hasFailed) => connection.end(query, { hasFailed, inTransaction: inTransaction() })
    })

  // These are watched here and not in the statement, which never calls back if it could not be prepared.
  for (const name of [...WAYS_TO_RUN, 'map', 'exec']) {
    patches.method<Handle>(Database.prototype, name, function (original, args) {
      const [sql, ...rest] = args
      const isMisused = typeof sql !== 'string' || (name === 'exec' && rest.some((each) => typeof each !== 'function'))
      if (own.current || isMisused || !(this instanceof Database)) return original.apply(this, args)
      const connection = connectionOf(this)
      const inner: { statement?: Statement } = {}
      const call: Call = {
        name,
        callbacks: connection.callbacks,
        start: (params) => connection.start(sql, params, { isStream: name === 'each' }),
        emitter: () => (name === 'exec' ? this : inner.statement),
      }
      return watchRun(call, rest, (ours) => own.run(() => original.call(this, sql, ...ours), inner))
    })
  }

  patches.method<Handle>(Database.prototype, 'prepare', function (original, args) {
    if (!(this instanceof Database)) return original.apply(this, args)
    const connection = connectionOf(this)
    const callback = takeCallback(args)
    const failed = (error: unknown): Awaitable<void> => (error ? connection.start(NOTHING, undefined)(true) : undefined)
    if (callback) args.push(queued(connection.callbacks, callback, failed))
    const statement = own.run(() => original.apply(this, args)) as Statement
    connections.set(statement, connection)
    return statement
  })

  for (const name of WAYS_TO_RUN) {
    patches.method<Statement>(Statement.prototype, name, function (original, args) {
      if (own.current) own.current.statement = this
      if (own.current || !(this instanceof Statement)) return original.apply(this, args)
      const connection = connections.get(this)
      const isStream = name === 'each'
      const start = (params: unknown): End => {
        if (!connection) return startEarly(this.sql, isStream)
        const finish = connection.start(this.sql, params, { isStream, staysOpen: name === 'get' })
        // Without values, `get` gives the next row for the values that it had before.
        return params === undefined ? (hasFailed) => finish(hasFailed) : finish
      }
      const call: Call = { name, callbacks: connection?.callbacks ?? earlyCallbacks, start, emitter: () => this }
      return watchRun(call, args, (ours) => original.apply(this, ours))
    })
  }

  // These run no SQL, but apps take their callbacks to mean that all earlier ones have been called.
  const keepOrder: Wrapper<Handle | Statement> = function (original, args) {
    const callback = own.current ? undefined : takeCallback(args)
    const callbacks = connections.get(this)?.callbacks ?? earlyCallbacks
    return original.apply(this, callback ? [...args, queued(callbacks, callback)] : args)
  }
  for (const name of ['close', 'wait', 'loadExtension']) patches.method(Database.prototype, name, keepOrder)
  for (const name of ['bind', 'reset', 'finalize']) patches.method(Statement.prototype, name, keepOrder)
}

export const sqlite3: Adapter = {
  name: 'sqlite3',
  recognise: (given) => (hasMethods(given, 'Database', 'Statement', 'verbose') ? Object(given).Database : undefined),
  install,
}
