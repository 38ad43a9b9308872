import type { EventEmitter } from 'node:events'
import { Duplex } from 'node:stream'
import { ignore } from '../../../support/awaitable.ts'
import { ownerOf, setMethod } from '../../../support/objects.ts'
import { bound, type Method, needs, type Patches, type Wrapper } from '../../patch.ts'
import type { Adapter, Watcher } from '../watcher.ts'
import { connecting, failingOnError, failRender } from './connecting.ts'
import { type Answer, type Config, type DriverConnection, parsingOf, textRows } from './mysql-borrow.ts'
import { Call, isOkPacket, isRefusal, type Lending, MysqlSession, resultOf } from './mysql-session.ts'
import { type Statement, watchFormat } from './mysql-text.ts'

const CALL = Symbol('pagekeep.call')

interface Queue<Item> {
  length: number
  get(index: number): Item
}

interface Command extends EventEmitter {
  sql?: unknown
  /** The text of a statement that is being prepared. */
  query?: unknown
  statement?: { query: unknown }
  parameters?: unknown
  options?: { nestTables?: unknown }
  onResult?: Method<unknown>
  _queryOptions?: object
  _executeOptions?: object
  _rows: unknown[]
  _resultIndex: number
  [CALL]?: Call
}

interface Connection extends DriverConnection {
  serverStatus?: number
  _command?: Command | null
  _commands: Queue<Command>
  _closing?: boolean
  _fatalError?: unknown
  _protocolError?: unknown
  stream: { destroyed?: boolean }
}

/** The class of connections, as it was before it was patched. */
interface Untracked {
  createQuery(options: object, values: undefined, answer: Answer, config: Config): Command
  addCommand(this: Connection, command: Command): unknown
}

interface Pool {
  getConnection(callback: () => void): void
  _allConnections: Queue<Connection>
}

interface Cluster {
  of(pattern: string): object
}

/** `mysql2/promise` wraps what `mysql2` gives. */
interface Module {
  createPool(options: object): Pool & { pool?: Pool }
  createPoolCluster(): Cluster & { poolCluster?: Cluster }
}

/** Until it has connected: tells the render that opened a connection of its failure. */
const onConnectFailure = new WeakMap<Connection, () => unknown>()

const leadNowhere = (): Duplex => new Duplex({ read: ignore, write: ignore }).destroy()

/** `mysql2/promise` exports none of the classes, so they are taken from a pool whose one connection has no socket. */
function prototypesOf(driver: Module): Record<'connection' | 'pool' | 'namespace', object> {
  const [made, cluster] = [driver.createPool({ stream: leadNowhere, connectTimeout: 0 }), driver.createPoolCluster()]
  const pool = made.pool ?? made
  pool.getConnection(ignore)
  const connection = ownerOf(pool._allConnections.get(0).on('error', ignore), 'addCommand') as object
  const namespace = Object.getPrototypeOf((cluster.poolCluster ?? cluster).of('*'))
  return { connection, pool: ownerOf(pool, 'getConnection') as object, namespace }
}

/** A bundler renames classes, so a command is known by the first of these members that it has. */
const KINDS = [
  ['Execute', 'buildParserFromFields'],
  ['Query', 'resultsetHeader'],
  ['Prepare', 'prepareHeader'],
  ['ClientHandshake', 'handshakeInit'],
  ['ChangeUser', 'currentConfig'],
  ['ResetConnection', 'resetConnectionResponse'],
] as const

const kindOf = (command: Command): string => KINDS.find(([, member]) => member in command)?.[0] ?? ''

function preparedStatement({ statement, sql = statement?.query, parameters }: Command): Statement {
  return {
    sql: typeof sql === 'string' ? sql : undefined,
    params: Array.isArray(parameters) ? [...parameters] : parameters,
  }
}

function watchQuery(connection: Connection, session: MysqlSession, command: Command, statement: Statement): void {
  const call = new Call(session, { ...statement, parsing: parsingOf(command._queryOptions ?? command._executeOptions) })
  const callback = command.onResult
  const readStatus = (): void => {
    // Older versions keep the flags only on the results of writes.
    session.status = connection.serverStatus ?? command._rows.findLast(isOkPacket)?.serverStatus ?? session.status
  }
  const ended = (): void => {
    if (call.isAnswered) return
    readStatus()
    call.succeeded(undefined)
  }
  const failed = (error: unknown): void => {
    if (command._resultIndex > 0) readStatus()
    call.failed(error, command._resultIndex)
  }
  command[CALL] = call
  if (!callback) {
    call.divert(command, (event, value) => {
      if (event === 'error') failed(value)
      else if (event === 'end') ended()
      else if (event === 'result' && isOkPacket(value)) readStatus()
    })
    return
  }
  setMethod(command, 'onResult', function (...args) {
    const [error, rows, fields] = args
    if (error) {
      failed(error)
      // A pool looks at the error when the command ends. After a timeout, that is when the server does answer.
      if (session.isHolding || !isRefusal(error)) call.divert(command, (event) => event === 'end' && ended())
    } else {
      readStatus()
      call.succeeded(resultOf(rows, fields, command.options?.nestTables))
    }
    call.deliver(callback, this, args)
  })
}

function watchOther(connection: Connection, session: MysqlSession, command: Command, watcher: Watcher): void {
  const kind = kindOf(command)
  const callback = command.onResult
  if (kind === 'ClientHandshake') {
    const fail = bound(() => failRender(watcher))
    onConnectFailure.set(connection, fail)
    command.once('error', fail)
    connection.once('connect', () => onConnectFailure.delete(connection))
  } else if (kind === 'Prepare' && callback) {
    // It cannot wait, since `execute` needs the statement before the next command starts.
    command.onResult = failingOnError(watcher, callback)
  } else if (callback) {
    command.onResult = session.ordered(callback)
  }
  if (kind === 'ChangeUser' || kind === 'ResetConnection') command.once('end', () => session.reset())
  if (kind === 'ChangeUser') command.once('end', () => session.use())
}

function lendingOf(connection: Connection, isFresh: boolean, { createQuery, addCommand }: Untracked): Lending {
  const isAppWaiting = (): boolean => connection._commands.length > 0
  return {
    status: isFresh ? undefined : (connection.serverStatus ?? 0),
    activity() {
      const { _closing, _fatalError, _protocolError, stream, _command } = connection
      // Ending a connection gives it an `addCommand` of its own, which refuses.
      if (_closing || _fatalError || _protocolError || stream.destroyed || Object.hasOwn(connection, 'addCommand'))
        return 'closed'
      return _command ? 'busy' : 'idle'
    },
    run: (statement) =>
      textRows(connection, statement, isAppWaiting, (options, answer) =>
        addCommand.call(connection, createQuery(options, undefined, answer, connection.config)),
      ),
  }
}

function install(driver: Module, watcher: Watcher, patches: Patches): void {
  const prototypes = prototypesOf(driver)
  needs(prototypes.connection, 'addCommand', '_addCommandClosedState', '_notifyError')
  needs(prototypes.pool, 'getConnection')
  const { addCommand, constructor: Base } = prototypes.connection as Untracked & { constructor: Untracked }
  const untracked = { addCommand, createQuery: Base.createQuery }
  const sessions = new WeakMap<Connection, MysqlSession>()
  const statementOf = watchFormat(patches, prototypes.connection)
  const patch = (name: string, wrapper: Wrapper<Connection>): void =>
    patches.method(prototypes.connection, name, wrapper)

  patch('addCommand', function (original, args) {
    if (this.config.isServer || this.config.stream === leadNowhere) return original.apply(this, args)
    const command = args[0] as Command
    const kind = kindOf(command)
    let session = sessions.get(this)
    if (!session) {
      session = new MysqlSession(this, watcher, lendingOf(this, kind === 'ClientHandshake', untracked))
      sessions.set(this, session)
    }
    if (kind === 'Query') watchQuery(this, session, command, statementOf(command.sql))
    else if (kind === 'Execute') watchQuery(this, session, command, preparedStatement(command))
    else watchOther(this, session, command, watcher)
    if (!/^(Query|Execute|Prepare)$/.test(kind)) {
      session.connection.flush()
      return original.apply(this, args)
    }
    const text = command.sql ?? command.query ?? command.statement?.query
    session.connection.send(typeof text === 'string' ? text : undefined, () => original.apply(this, args))
    return command
  })

  patch('_addCommandClosedState', function (original, args) {
    if (/^(Query|Execute|Prepare)$/.test(kindOf(args[0] as Command))) failRender(watcher)
    return original.apply(this, args)
  })

  // What comes of preparing a statement has to wait its turn only if something is ahead of it.
  for (const name of ['prepare', 'execute']) {
    patch(name, function (original, args) {
      const session = sessions.get(this)
      if (!session || !(this._command || session.isHolding || session.connection.isBorrowed))
        return original.apply(this, args)
      const inTurn = args.map((arg) => (typeof arg === 'function' ? session.ordered(arg as Method<unknown>) : arg))
      return original.apply(this, inTurn)
    })
  }

  // Not every command is told that its connection has gone.
  for (const name of ['_notifyError', 'close']) {
    patch(name, function (original, args) {
      if (name === '_notifyError') onConnectFailure.get(this)?.()
      sessions.get(this)?.connection.flush()
      this._command?.[CALL]?.abandon()
      for (let at = 0; at < this._commands.length; at++) this._commands.get(at)[CALL]?.abandon()
      return original.apply(this, args)
    })
  }

  patch('connect', connecting(watcher))
  for (const holder of [prototypes.pool, prototypes.namespace])
    patches.method(holder, 'getConnection', connecting(watcher))
}

export const mysql2: Adapter = {
  name: 'mysql2',
  recognise(given) {
    const driver = Object(given) as Module
    if (typeof driver.createPool !== 'function' || !('PromisePool' in driver || 'createPoolPromise' in driver)) return
    return prototypesOf(driver).connection
  },
  install,
}
