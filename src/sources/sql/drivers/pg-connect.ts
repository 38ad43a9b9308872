import type { EventEmitter } from 'node:events'
import type { Duplex } from 'node:stream'
import { ignore, withDeadline } from '../../../support/awaitable.ts'
import type { Row } from '../types.ts'

/** In milliseconds. A catalog that is being read keeps the process alive. */
export const CONNECT_WITHIN = 5000
export const ANSWER_WITHIN = 20_000

export type Settings = Record<string, unknown>

/** As much of pg's Client as is used here. */
export interface Client extends EventEmitter {
  connection: EventEmitter & { stream: Duplex; parsedStatements: Record<string, string | undefined> }
  connectionParameters: Settings
  password: unknown
  enableChannelBinding?: boolean
  _Promise: PromiseConstructor
  _ending: boolean
  connect(): Promise<unknown>
  query(text: string): Promise<{ rows: Row[] }>
  end(): Promise<void>
}

export type ClientClass = (new (settings: Settings) => Client) & { Query: abstract new () => object }

/** A client keeps neither the function that gave its password nor the one that gave its socket, but its pool does. */
export function settingsOf(client: Client, ofPool: Settings | undefined): Settings {
  return {
    ...client.connectionParameters,
    password: typeof ofPool?.password === 'function' ? ofPool.password : client.password,
    stream: typeof ofPool?.stream === 'function' ? ofPool.stream : undefined,
    enableChannelBinding: client.enableChannelBinding,
    connectionTimeoutMillis: CONNECT_WITHIN,
    query_timeout: ANSWER_WITHIN,
    statement_timeout: undefined,
    binary: undefined,
    replication: undefined,
  }
}

/** Connects a new client, runs the statements and disconnects. */
export async function askOnce(client: Client, statements: readonly string[]): Promise<Row[][]> {
  const ask = async (): Promise<Row[][]> => {
    await client.connect()
    const answers: Row[][] = []
    for (const statement of statements) answers.push((await client.query(statement)).rows)
    return answers
  }
  client.on('error', ignore)
  try {
    return await withDeadline(ask(), ANSWER_WITHIN, "the database's catalog")
  } finally {
    // A server that has stalled would never close its end.
    withDeadline(client.end(), 1000, 'disconnecting').catch(() => client.connection.stream.destroy())
  }
}
