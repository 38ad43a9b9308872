import type { Socket } from 'node:net'
import { ignore, withDeadline } from '../../../support/awaitable.ts'
import type { Database } from '../database.ts'
import type { Row } from '../types.ts'
import type { Watcher } from '../watcher.ts'
import { socketIdOf } from './connecting.ts'

/** The longest that a server which does not answer can keep the process alive. */
const TIME_LIMIT = 15_000

/** A driver's `ConnectionConfig`. */
export interface Config {
  host?: string
  port?: number
  socketPath?: string
  user?: string
  database?: string | undefined
  stream?: object
  queryFormat?: unknown
  isServer?: boolean
}

export interface Client {
  on(event: 'error', listener: () => void): unknown
  query(sql: string, callback: (error: unknown, rows: Row[]) => void): unknown
  end(callback: () => void): unknown
  destroy(): void
  /** The socket, in mysql2 and in mysql. */
  stream?: Partial<Socket>
  _socket?: Socket
}

const PLAIN_ROWS = {
  rowsAsArray: false,
  nestTables: undefined,
  typeCast: true,
  queryFormat: undefined,
  namedPlaceholders: false,
  supportBigNumbers: false,
  bigNumberStrings: false,
  debug: false,
  pool: undefined,
}

/** The configs of connections that pagekeep made, which are not tracked. */
export const ownConfigs = new WeakSet<Config>()

const copyOf = (config: Config, changes: object): Config =>
  Object.assign(Object.create(Object.getPrototypeOf(config), Object.getOwnPropertyDescriptors(config)), changes)

/** Finds the database that a connection is using, whose catalog is read on a short-lived connection of its own. */
export class Databases {
  readonly watcher: Watcher
  readonly #connect: (config: Config) => Client

  constructor(watcher: Watcher, connect: (config: Config) => Client) {
    this.watcher = watcher
    this.#connect = connect
  }

  of(config: Config, name = config.database): Database {
    const { host, port, socketPath, user, stream } = config
    const id = JSON.stringify([socketPath ?? [host, port], socketIdOf(stream), user, name])
    const settings = copyOf(config, { ...PLAIN_ROWS, database: name })
    const database = this.watcher.database('mysql', id, (statements) => this.#ask(settings, statements))
    database.load()
    return database
  }

  async #ask(settings: Config, statements: readonly string[]): Promise<Row[][]> {
    if (typeof settings.stream === 'object')
      throw new Error('the catalog needs a connection of its own, so the option `stream` has to be a function')
    const config = copyOf(settings, {})
    ownConfigs.add(config)
    const client = this.#connect(config)
    client.on('error', ignore)
    const rowsOf = (sql: string): Promise<Row[]> =>
      new Promise((resolve, reject) => client.query(sql, (error, rows) => (error ? reject(error) : resolve(rows))))
    try {
      const results = await withDeadline(Promise.all(statements.map(rowsOf)), TIME_LIMIT, "the database's catalog")
      client.end(ignore)
      ;(client.stream ?? client._socket)?.unref?.()
      return results
    } catch (error) {
      client.destroy()
      // mysql2 only half closes it.
      client.stream?.destroy?.()
      throw error
    }
  }
}
