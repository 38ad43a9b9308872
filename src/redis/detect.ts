import type { Client, KeyvOnRedis } from './clients.ts'

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (value as Record<string, unknown> | undefined)?.[name] === 'function')
}

/** A client, cluster or sentinel of node-redis 5 or later. Earlier ones have no type mapping. */
export function isNodeRedis(client: unknown): client is Client {
  return hasMethods(client, 'connect', 'sendCommand', 'withTypeMapping', 'on', 'off')
}

/** Whether this is a Keyv instance backed by @keyv/redis 5 or later. */
export function isRedisKeyv(keyv: unknown): boolean {
  const store = (keyv as Partial<KeyvOnRedis> | undefined)?.store
  return hasMethods(keyv, 'on', 'off') && hasMethods(store, 'getClient') && isNodeRedis(store?.client)
}

/** Names what was given without showing it, since it may hold a password. */
export function nameOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return value === null ? 'null' : `a value of type ${typeof value}`
  if (hasMethods(value, 'defineCommand')) return 'an ioredis or iovalkey client'
  if (hasMethods(value, 'sendCommand', 'commandOptions')) return 'a node-redis 4 client'
  return `an instance of ${value.constructor?.name || 'an unnamed class'}`
}
