import type { Database } from '../database.ts'
import type { Watcher } from '../watcher.ts'
import { socketIdOf } from './connecting.ts'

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

/** Finds the database that a connection is using. */
export function databaseOf(watcher: Watcher, config: Config, name = config.database): Database {
  const { host, port, socketPath, user, stream } = config
  return watcher.onServer('mysql', [socketPath ?? [host, port], socketIdOf(stream)], [user, name])
}
