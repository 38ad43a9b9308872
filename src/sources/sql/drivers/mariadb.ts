import { type Method, needs, type Patches } from '../../patch.ts'
import type { Statement, TextRows } from '../borrow.ts'
import type { Adapter, Watcher } from '../watcher.ts'
import { connecting } from './connecting.ts'
import { classesOf, isMariadb, leadNowhere, type Module } from './mariadb-classes.ts'
import { type Command, type Info, isStatement, watchCommand } from './mariadb-command.ts'
import type { Config } from './mysql-borrow.ts'
import { MysqlSession } from './mysql-session.ts'
import { OwnCalls } from './own-calls.ts'

/** The connector's inner connection. */
interface Connection {
  opts: Config
  info: Info
  receiveQueue: { toArray(): { onPacketReceive?: unknown }[] }
  /** The connection sets it to one method or another, as its state changes. */
  addCommand: Method<Connection>
  addCommandDisabled: Method<Connection>
  isValid(): boolean
  query(request: object, resolve: (rows: TextRows) => void, reject: (error: unknown) => void): void
  resume(): void
}

/** Whatever the app's options are. */
const AS_TEXT = {
  typeCast: (column: { string(): string | null }) => column.string(),
  rowsAsArray: true,
  metaAsArray: false,
  namedPlaceholders: false,
  timeout: undefined,
}

/** Stands between one connection and the commands that are added to it. */
class Link {
  readonly session: MysqlSession
  readonly #connection: Connection
  /** A command is added twice if it first had to wait for the handshake. */
  readonly #driverListeners = new WeakMap<Command, Set<unknown>>()
  #add: Method<Connection>
  readonly #own = new OwnCalls()

  /** A fresh connection is about to connect. */
  constructor(connection: Connection, watcher: Watcher, isFresh: boolean) {
    this.#connection = connection
    this.#add = connection.addCommand
    this.session = new MysqlSession({ config: connection.opts, resume: () => connection.resume() }, watcher, {
      status: isFresh ? undefined : connection.info.status,
      activity: () => (this.#isClosed ? 'closed' : this.#isBusy ? 'busy' : 'idle'),
      run: (statement) => this.#ask(statement),
    })
    if (connection.info.database !== connection.opts.database) this.session.use(connection.info.database)

    // A patch of the prototype would miss the method that an open connection already holds.
    Object.defineProperty(connection, 'addCommand', {
      configurable: true,
      enumerable: true,
      set: (add) => {
        this.#add = add
      },
      get: () => {
        const add = this.#add
        if (this.#own.current || watcher.hosts.length === 0) return add
        return (command: Command, expectsAnswer: unknown) => this.#submit(add, command, expectsAnswer)
      },
    })
  }

  get #isClosed(): boolean {
    return this.#add === this.#connection.addCommandDisabled
  }

  get #isBusy(): boolean {
    const connection = this.#connection
    return !connection.isValid() || connection.receiveQueue.toArray().some((each) => each.onPacketReceive !== null)
  }

  #submit(add: Method<Connection>, command: Command, expectsAnswer: unknown): void {
    const { session } = this
    const connection = this.#connection
    const listeners = this.#driverListeners.get(command) ?? new Set()
    if (!this.#driverListeners.has(command)) {
      this.#driverListeners.set(command, listeners)
      watchCommand(command, session, connection.info, listeners)
    }
    const send = (): void => {
      const before = command.rawListeners('end')
      // It may have closed while the command was kept back.
      ;(this.#isClosed ? connection.addCommandDisabled : add).call(connection, command, expectsAnswer)
      for (const listener of command.rawListeners('end')) if (!before.includes(listener)) listeners.add(listener)
    }
    if (isStatement(command) && connection.isValid()) session.connection.send(command.sql, send)
    else {
      session.connection.flush()
      send()
    }
  }

  #ask({ sql, params, parsing }: Statement): Promise<TextRows> {
    const opts = parsing ? { ...AS_TEXT, typeCast: undefined, ...parsing } : AS_TEXT
    return new Promise((resolve, reject) => {
      this.#own.run(() => this.#connection.query({ sql, values: params, opts }, resolve, reject))
    })
  }
}

function install(driver: Module, watcher: Watcher, patches: Patches): void {
  const classes = classesOf(driver)
  const entries = ['query', 'prepare', 'prepareExecute', 'executePromise', 'importFile', 'reset', 'changeUser']
  needs(classes.connection, ...entries, 'addCommandDisabled', 'isValid', 'end', 'destroy')
  const links = new WeakMap<Connection, Link>()
  const sessionOf = (connection: Connection, isFresh = false): MysqlSession => {
    const link = links.get(connection) ?? new Link(connection, watcher, isFresh)
    links.set(connection, link)
    return link.session
  }

  patches.method<Connection>(classes.connection, 'connect', function (connect, args) {
    if (this.opts.stream === leadNowhere) return connect.apply(this, args)
    sessionOf(this, true)
    return connecting(watcher).call(this, connect as Method<unknown>, args)
  })
  patches.method(classes.pool, 'getConnection', connecting(watcher))

  // A connection that was made before the patch is found by its next use.
  for (const name of entries) {
    patches.method<Connection>(classes.connection, name, function (original, args) {
      sessionOf(this)
      return original.apply(this, args)
    })
  }
  if (classes.callbacks) {
    patches.method(classes.callbacks, '_QUERY_CMD', function (original, args) {
      sessionOf(args[0] as Connection)
      return original.apply(this, args)
    })
  }

  // These look at the driver's queue, so nothing may be kept back from it. They may call back without adding a command.
  for (const name of ['changeTransaction', 'end', 'destroy']) {
    patches.method<Connection>(classes.connection, name, function (original, args) {
      const session = name === 'changeTransaction' ? sessionOf(this) : links.get(this)?.session
      if (!session) return original.apply(this, args)
      session.connection.flush()
      const inTurn = args.map((arg) => (typeof arg === 'function' ? session.ordered(arg as Method<unknown>) : arg))
      return original.apply(this, inTurn)
    })
  }
}

export const mariadb: Adapter = {
  name: 'mariadb',
  recognise: (given) => (isMariadb(given) ? classesOf(given).connection : undefined),
  install,
}
