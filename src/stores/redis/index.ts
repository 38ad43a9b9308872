import * as z from 'zod'
import { DEFAULT_TIMEOUT, type PageStore, type SharedStoreOptions } from '../../model/store.ts'
import { checkOptions, field } from '../../options/check.ts'
import { createStore, sharedStoreFields } from '../shared/create-store.ts'
import type { Emitter } from './clients.ts'
import { isNodeRedis, nameOf, redisAdapterOf } from './clients.ts'
import { Connection } from './connection.ts'
import { redisDriver } from './driver.ts'
import { DEFAULT_NAMESPACE, keysIn } from './keys.ts'
import { fromClient, fromKeyv, fromUrl, type Source } from './sources.ts'

/** Give exactly one of `url`, `keyv` and `client`. */
export interface RedisStoreOptions extends SharedStoreOptions {
  /** A standalone server, as `redis://` or `rediss://`. The store opens and closes this connection. Needs `@keyv/redis`. */
  url?: string | URL | undefined
  /** A Keyv instance on `@keyv/redis`, whose connection the store uses and leaves open. */
  keyv?: object | undefined
  /** From `createClient`, `createSentinel` or `createCluster` of node-redis 5 or 6. The store leaves it open. */
  client?: object | undefined
  /** Starts every key. Caches share pages and invalidations when it is the same. Default `'pagekeep'`. */
  namespace?: string | undefined
}

const fields = {
  url: z
    .union([z.string(), z.instanceof(URL).transform(String)])
    .refine(isRedisUrl)
    .describe('a URL such as redis://user:password@host:6379/0 or rediss://host, with the password percent-encoded'),
  keyv: z.unknown(),
  client: z.unknown(),
  namespace: field.text,
  ...sharedStoreFields,
} satisfies Record<keyof RedisStoreOptions, z.ZodType>

/** A store that any number of processes and hosts can share. It returns at once and connects in the background. */
export function redisStore(options: RedisStoreOptions): PageStore {
  // The usual message would quote the argument, and with it a password.
  if (typeof options === 'string' || options instanceof URL || Array.isArray(options)) {
    throw new TypeError('pagekeep: redisStore() takes an object of options, as in redisStore({ url })')
  }
  const checked = checkOptions('redisStore()', fields, options)
  const { url, keyv, client, namespace = DEFAULT_NAMESPACE, timeout = DEFAULT_TIMEOUT, ...shared } = checked
  const connection = new Connection(chooseSource(url, keyv, client), timeout)
  const store = createStore(redisDriver(connection, keysIn(namespace)), { timeout, ...shared })
  // The user may be about to connect their own client, so that waits for the first command.
  if (url !== undefined) connection.warmUp()
  return store
}

function isRedisUrl(text: string): boolean {
  try {
    const { protocol, hostname, pathname, username, password } = new URL(text)
    decodeURIComponent(`${username}:${password}`)
    return /^rediss?:$/.test(protocol) && hostname !== '' && /^(\/\d*)?$/.test(pathname)
  } catch {
    return false
  }
}

function chooseSource(url: string | undefined, keyv: unknown, client: unknown): Source {
  if ([url, keyv, client].filter((given) => given !== undefined).length !== 1) {
    throw new TypeError('pagekeep: redisStore() takes exactly one of the options "url", "keyv" and "client"')
  }
  if (url !== undefined) return fromUrl(url)
  const adapter = redisAdapterOf(keyv)
  if (adapter) return fromKeyv(keyv as Emitter, adapter)
  if (isNodeRedis(client)) return fromClient(client)
  if (client !== undefined) {
    throw new TypeError(
      `pagekeep: option "client" of redisStore() takes a client, sentinel or cluster of node-redis 5 or 6; got ${nameOf(client)}`,
    )
  }
  const backend = (keyv as { store?: unknown } | null)?.store
  const got = backend ? `one backed by ${nameOf(backend)}` : nameOf(keyv)
  throw new TypeError(
    `pagekeep: option "keyv" of redisStore() takes a Keyv backed by @keyv/redis 5 or 6; got ${got}. For other backends, use keyvStore() from pagekeep/keyv`,
  )
}
