/* The parts of node-redis that the store uses. They are the same in versions 5 and 6. */

export type Command = (string | Buffer)[]

export interface CommandOptions {
  typeMapping: Record<number, unknown>
}

export interface Emitter {
  on(event: 'error', listener: (error: unknown) => void): unknown
  off(event: 'error', listener: (error: unknown) => void): unknown
}

interface Connectable extends Emitter {
  readonly isOpen: boolean
  readonly isReady?: boolean
  connect(): Promise<unknown>
}

export interface Standalone extends Connectable {
  sendCommand(command: Command, options: CommandOptions): Promise<unknown>
  unref(): void
}

export interface Sentinel extends Connectable {
  sendCommand(isReadonly: boolean, command: Command, options: CommandOptions): Promise<unknown>
  getMasterNode(): unknown
}

export interface Master {
  address: string
  client?: Standalone
}

export interface Cluster extends Connectable {
  readonly masters: readonly Master[]
  readonly slots: readonly ({ master: Master } | undefined)[]
  sendCommand(key: string, isReadonly: boolean, command: Command, options: CommandOptions): Promise<unknown>
  readonly _slots?: { rediscover?(startWith: Standalone): Promise<unknown> }
  nodeClient(master: Master): Standalone | Promise<Standalone>
}

export type Client = Standalone | Sentinel | Cluster

/** The Keyv adapter of @keyv/redis. */
export interface RedisAdapter {
  readonly client: Client
  getClient(): Promise<Client>
}

export const isCluster = (client: Client): client is Cluster => 'nodeClient' in client
export const isSentinel = (client: Client): client is Sentinel => 'getMasterNode' in client

export function isReady(client: Client): boolean {
  return client.isOpen && client.isReady !== false && !(isCluster(client) && client.masters.length === 0)
}
