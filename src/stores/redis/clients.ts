import { ignore } from '../../support/awaitable.ts'
import { toError } from '../../support/errors.ts'
import { hasMethods } from '../../support/objects.ts'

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
  /** Rises with each new connection. */
  readonly socketEpoch?: number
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

const REFRESH_INTERVAL_MS = 1000
const refreshedAt = new WeakMap<Cluster, number>()

/**
 * node-redis learns of a failover from a redirect, which a dead master never sends, so it could wait for that master
 * for ever. This has it ask a live one for the slots, as it would after a redirect. It has no public call for that.
 */
export function refreshTopology(cluster: Cluster, isSilent: (master: Master) => boolean): void {
  const now = performance.now()
  if (now - (refreshedAt.get(cluster) ?? Number.NEGATIVE_INFINITY) < REFRESH_INTERVAL_MS) return
  refreshedAt.set(cluster, now)
  const live = cluster.masters.find((master) => master.client?.isReady && !isSilent(master))
  if (live?.client) cluster._slots?.rediscover?.(live.client).catch(ignore)
}

export function hasCode(error: unknown, code: string): boolean {
  return toError(error).message.startsWith(code)
}

/** A client, cluster or sentinel of node-redis 5 or later. Earlier ones have no type mapping. */
export function isNodeRedis(client: unknown): client is Client {
  return hasMethods(client, 'connect', 'sendCommand', 'withTypeMapping', 'on', 'off')
}

type Wrapper = { store?: Wrapper } | null | undefined

function isRedisAdapter(store: unknown): store is RedisAdapter {
  return hasMethods(store, 'getClient') && isNodeRedis((store as RedisAdapter).client)
}

/** The adapter of a Keyv instance that is backed by @keyv/redis 5 or later. */
export function redisAdapterOf(keyv: unknown): RedisAdapter | undefined {
  if (!hasMethods(keyv, 'on', 'off')) return undefined
  const store = (keyv as Wrapper)?.store
  // Keyv 6 puts a bridge around an adapter made for version 5.
  return [store as unknown, store?.store].find(isRedisAdapter)
}

/** Names what was given without showing it, since it may hold a password. */
export function nameOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return value === null ? 'null' : `a value of type ${typeof value}`
  if (hasMethods(value, 'defineCommand')) return 'an ioredis or iovalkey client'
  if (hasMethods(value, 'sendCommand', 'commandOptions')) return 'a node-redis 4 client'
  return `an instance of ${value.constructor?.name || 'an unnamed class'}`
}
