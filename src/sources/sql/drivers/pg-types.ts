import type { EventEmitter } from 'node:events'
import type { Socket } from 'node:net'

/* As much of pg as is used here. */

export type Settings = Record<string, unknown>

export interface Protocol extends EventEmitter {
  stream: Partial<Socket>
  parsedStatements: Record<string, string | undefined>
  parse(message: { text: string }): void
  bind(message: object): void
  describe(message: { type: 'P' }): void
  execute(message: object): void
}

export interface Client extends EventEmitter {
  connection: Protocol
  connectionParameters: Settings
  readyForQuery?: boolean
  hasExecuted?: boolean
  _Promise: PromiseConstructor
  _ending: boolean
  _types: unknown
  _queryable: boolean
  _connecting: boolean
  _connected: boolean
  /** Only later versions have it. */
  _txStatus?: string | null
  connect(): Promise<unknown>
  query(query: string | object): Promise<{ rows: Record<string, unknown>[] }>
  end(): Promise<void>
}

export interface ClientClass {
  prototype: Client
  Query: new (config: object) => { submit(protocol: Protocol): unknown }
}
