import type { EventEmitter } from 'node:events'
import { allOf } from '../../../support/awaitable.ts'
import { DeliveryQueue } from '../../delivery.ts'
import { bound, type Method, needs, type Patches } from '../../patch.ts'
import type { Row } from '../types.ts'
import type { Adapter, Watcher } from '../watcher.ts'
import { connectionsOf, NOTHING, paramsOf, resultOf, statusAfterProbe, TRANSACTION_PROBE } from './sqlite.ts'
import { EarlyStatements } from './sqlite-early.ts'
import { type Finish, Sqlite3Connection } from './sqlite3-connection.ts'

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
  start(params: unknown): Finish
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
  ended?: (...args: unknown[]) => ReturnType<Finish>,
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
  let finish: Finish | undefined = start(paramsOf(values))
  const end = (error: unknown, value?: unknown): ReturnType<Finish> => {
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
  const early = new EarlyStatements(watcher)
  const earlyCallbacks = new DeliveryQueue()
  const links = new WeakMap<Handle, Sqlite3Connection>()
  const owners = new WeakMap<Statement, Sqlite3Connection>()
  /** Set during a call that is ours or is already watched. It learns which statement the driver made for that call. */
  let outer: { statement?: Statement } | undefined

  function untracked<Value>(work: () => Value, call: { statement?: Statement } = {}): Value {
    const before = outer
    outer = call
    try {
      return work()
    } finally {
      outer = before
    }
  }

  const rowsOf = (handle: Handle, sql: string, params: unknown = []): Promise<Row[]> =>
    new Promise((resolve, reject) => {
      untracked(() => handle.all(sql, params, (error, rows) => (error ? reject(error) : resolve(rows))))
    })
  const connectionOf = connectionsOf<Handle>(
    watcher,
    (handle) => (statements) => Promise.all(statements.map((sql) => rowsOf(handle, sql))),
    (handle) => (sql, params, isFirstRow) =>
      links
        .get(handle)
        ?.whileIdle(async () => (await rowsOf(handle, sql, params)).slice(0, isFirstRow ? 1 : undefined)),
  )

  function linkOf(handle: Handle): Sqlite3Connection {
    const known = links.get(handle)
    if (known) return known
    const link = new Sqlite3Connection(connectionOf(handle), () =>
      rowsOf(handle, TRANSACTION_PROBE).then(() => false, statusAfterProbe),
    )
    links.set(handle, link)
    early.add(connectionOf(handle), () => link.inTransaction)
    return link
  }

  function startEarly(sql: string, isStream: boolean): Finish {
    const ends = early.placesOf(sql).map(([connection, status, text]): Finish => {
      const query = connection.start(text)
      if (isStream) connection.stream(query)
      return (hasFailed) => connection.end(query, { hasFailed, inTransaction: status() })
    })
    return (hasFailed) => allOf(ends.map((end) => end(hasFailed)))
  }

  // These are watched here and not in the statement, which never calls back if it could not be prepared.
  for (const name of [...WAYS_TO_RUN, 'map', 'exec']) {
    patches.method<Handle>(Database.prototype, name, function (original, args) {
      const [sql, ...rest] = args
      const isMisused = typeof sql !== 'string' || (name === 'exec' && rest.some((each) => typeof each !== 'function'))
      if (outer || isMisused || !(this instanceof Database)) return original.apply(this, args)
      const link = linkOf(this)
      const inner: { statement?: Statement } = {}
      const call: Call = {
        name,
        callbacks: link.callbacks,
        start: (params) => link.start(sql, params, { isStream: name === 'each' }),
        emitter: () => (name === 'exec' ? this : inner.statement),
      }
      return watchRun(call, rest, (ours) => untracked(() => original.call(this, sql, ...ours), inner))
    })
  }

  patches.method<Handle>(Database.prototype, 'prepare', function (original, args) {
    if (!(this instanceof Database)) return original.apply(this, args)
    const link = linkOf(this)
    const callback = takeCallback(args)
    const failed = (error: unknown): ReturnType<Finish> => (error ? link.start(NOTHING, undefined)(true) : undefined)
    if (callback) args.push(queued(link.callbacks, callback, failed))
    const statement = untracked(() => original.apply(this, args)) as Statement
    owners.set(statement, link)
    return statement
  })

  for (const name of WAYS_TO_RUN) {
    patches.method<Statement>(Statement.prototype, name, function (original, args) {
      if (outer) outer.statement = this
      if (outer || !(this instanceof Statement)) return original.apply(this, args)
      const link = owners.get(this)
      const isStream = name === 'each'
      const start = (params: unknown): Finish => {
        if (!link) return startEarly(this.sql, isStream)
        const finish = link.start(this.sql, params, { isStream, staysOpen: name === 'get' })
        // Without values, `get` gives the next row for the values that it had before.
        return params === undefined ? (hasFailed) => finish(hasFailed) : finish
      }
      const call: Call = { name, callbacks: link?.callbacks ?? earlyCallbacks, start, emitter: () => this }
      return watchRun(call, args, (ours) => original.apply(this, ours))
    })
  }

  // These run no SQL, but apps take their callbacks to mean that all earlier ones have been called.
  function keepOrder<Self>(prototype: object, names: string[], queueOf: (self: Self) => DeliveryQueue): void {
    for (const name of names) {
      patches.method<Self>(prototype, name, function (original, args) {
        const callback = outer ? undefined : takeCallback(args)
        return original.apply(this, callback ? [...args, queued(queueOf(this), callback)] : args)
      })
    }
  }
  keepOrder<Handle>(
    Database.prototype,
    ['close', 'wait', 'loadExtension'],
    (handle) => links.get(handle)?.callbacks ?? earlyCallbacks,
  )
  keepOrder<Statement>(
    Statement.prototype,
    ['bind', 'reset', 'finalize'],
    (statement) => owners.get(statement)?.callbacks ?? earlyCallbacks,
  )
}

export const sqlite3: Adapter = {
  name: 'sqlite3',
  recognise(given) {
    const driver = Object(given).default ?? Object(given)
    const isDriver = [driver.Database, driver.Statement, driver.verbose].every((each) => typeof each === 'function')
    return isDriver ? driver : undefined
  },
  install,
}
