import type { EventEmitter } from 'node:events'
import { hasMethods, setMethod } from '../../../support/objects.ts'
import { type Method, needs, type Patches } from '../../patch.ts'
import type { Adapter, Watcher } from '../watcher.ts'
import { connecting, failRender } from './connecting.ts'
import { type Answer, type DriverConnection, parsingOf, textRows } from './mysql-borrow.ts'
import { Call, type Lending, MysqlSession, resultOf } from './mysql-session.ts'
import { type Statement, watchFormat } from './mysql-text.ts'

const CALL = Symbol('pagekeep.call')

interface Sequence extends EventEmitter {
  sql?: unknown
  nestTables?: unknown
  _callback?: Method<unknown>
  _ended: boolean
  _index: number
  [CALL]?: Call
}

interface Protocol {
  _connection: DriverConnection
  _ended: boolean
  _queue: Sequence[]
  _fatalError: unknown
  _quitSequence: unknown
  _destroyed: boolean
}

/** None of these connects. */
interface Module {
  createConnection(options: object): { _protocol: Protocol }
  createPool(options: object): object
  createPoolCluster(): { of(pattern: string): object }
  createQuery(sql: string | object, answer?: Answer): object
}

function watchQuery(session: MysqlSession, query: Sequence, statement: Statement, enqueue: () => unknown): void {
  const call = new Call(session, { ...statement, parsing: parsingOf(query) })
  const callback = query._callback
  query[CALL] = call
  if (callback) {
    setMethod(query, '_callback', function (...args) {
      call.deliver(callback, this, args)
    })
  }
  session.connection.send(typeof query.sql === 'string' ? query.sql : undefined, () => {
    enqueue()
    call.divert(query, undefined, { error: query.listeners('error').at(-1), end: query.listeners('end').at(-1) })
  })
}

const isClosed = (protocol: Protocol): boolean =>
  Boolean(protocol._fatalError || protocol._quitSequence || protocol._destroyed)

function lendingOf(driver: Module, protocol: Protocol, isFresh: boolean, enqueue: Method<Protocol>): Lending {
  const { _connection, _queue } = protocol
  const isAppWaiting = (): boolean => _queue.some((sequence) => sequence[CALL])
  return {
    status: isFresh ? undefined : 0,
    activity: () => (isClosed(protocol) || protocol._ended ? 'closed' : _queue.length > 0 ? 'busy' : 'idle'),
    run: (statement) =>
      textRows(_connection, statement, isAppWaiting, (options, answer) =>
        enqueue.call(protocol, Object.assign(driver.createQuery(options, answer), { _connection })),
      ),
  }
}

function install(driver: Module, watcher: Watcher, patches: Patches): void {
  const sample = driver.createConnection({})
  const [connection, protocol, query, pool, namespace] = [
    sample,
    sample._protocol,
    driver.createQuery(''),
    driver.createPool({}),
    driver.createPoolCluster().of('*'),
  ].map(Object.getPrototypeOf)
  needs(protocol, '_enqueue', '_delegateError')
  needs(query, '_handleFinalResultPacket', 'end')
  const untrackedEnqueue = protocol._enqueue
  const sessions = new WeakMap<Protocol, MysqlSession>()
  const statementOf = watchFormat(patches, connection)

  patches.method<Protocol>(protocol, '_enqueue', function (original, args) {
    const sequence = args[0] as Sequence
    let session = sessions.get(this)
    if (!session) {
      // A bundler renames classes, so a sequence is known by its members.
      const isFresh = '_tlsUpgradeCompleteHandler' in sequence
      session = new MysqlSession(this._connection, watcher, lendingOf(driver, this, isFresh, untrackedEnqueue))
      sessions.set(this, session)
    }
    if ('_handleFinalResultPacket' in sequence && !isClosed(this)) {
      watchQuery(session, sequence, statementOf(sequence.sql), () => original.apply(this, args))
      return sequence
    }
    session.connection.flush()
    if (sequence._callback) sequence._callback = session.ordered(sequence._callback)
    if ('_currentConfig' in sequence && !isClosed(this)) {
      sequence.once('end', () => {
        session.reset()
        session.use()
      })
    }
    return original.apply(this, args)
  })

  patches.method<Sequence>(query, '_handleFinalResultPacket', function (original, args) {
    const call = this[CALL]
    if (call) call.session.status = (args[0] as { serverStatus: number }).serverStatus
    return original.apply(this, args)
  })

  patches.method<Sequence>(query, 'end', function (original, args) {
    const [error, rows, fields] = args
    const call = this[CALL]
    if (this._ended) return original.apply(this, args)
    if (!error) call?.succeeded(resultOf(rows, fields, this.nestTables))
    else if (call) call.failed(error, this._index)
    else failRender(watcher)
    return original.apply(this, args)
  })

  // Not every query is told that its connection has gone.
  for (const name of ['_delegateError', 'destroy']) {
    patches.method<Protocol>(protocol, name, function (original, args) {
      if (name === 'destroy' || (args[0] as { fatal?: boolean }).fatal) {
        sessions.get(this)?.connection.flush()
        for (const sequence of this._queue) sequence[CALL]?.abandon()
      }
      return original.apply(this, args)
    })
  }

  patches.method(connection, 'connect', connecting(watcher))
  for (const holder of [pool, namespace]) patches.method(holder, 'getConnection', connecting(watcher))
}

export const mysql: Adapter = {
  name: 'mysql',
  recognise(given) {
    const driver = Object(given) as Module
    const methods = ['createConnection', 'createPool', 'createPoolCluster', 'createQuery']
    // A module shares its functions with the namespace that `import *` gives.
    return hasMethods(driver, ...methods) && !('Connection' in driver) ? driver.createQuery : undefined
  },
  install,
}
