import { checkOptions, field } from '../options/check.ts'
import { redisAdapterOf } from '../redis/detect.ts'
import { redisStore } from '../redis/index.ts'
import { DEFAULT_NAMESPACE } from '../redis/keys.ts'
import type { SharedStoreOptions } from '../stores/driver.ts'
import { createStore, sharedStoreFields } from '../stores/shared/create-store.ts'
import type { PageStore } from '../stores/store.ts'
import { keyvDriver } from './driver.ts'
import type { KeyvInstance } from './records.ts'

export type { KeyvInstance }

export interface KeyvStoreOptions extends SharedStoreOptions {
  /** Keeps this cache apart from others on the same backend. Default `'pagekeep'`. */
  namespace?: string | undefined
  /** The longest that a request waits for the store. Default `250` milliseconds on Redis, and one second otherwise. */
  timeout?: SharedStoreOptions['timeout']
}

const fields = { namespace: field.text, ...sharedStoreFields }
const METHODS = ['getRaw', 'set', 'delete', 'on', 'off'] as const

/** Keeps pages in a Keyv instance, which stays yours to disconnect. One on @keyv/redis becomes a `redisStore`. */
export function keyvStore(keyv: KeyvInstance, options?: KeyvStoreOptions): PageStore {
  if (!METHODS.every((name) => typeof keyv?.[name] === 'function')) {
    // The value is not shown, since it may be a URL with a password.
    throw new TypeError(
      'pagekeep: keyvStore() takes an instance of Keyv 5.6 or later, as in keyvStore(new Keyv(adapter))',
    )
  }
  const checked = checkOptions('keyvStore()', fields, options)
  if (redisAdapterOf(keyv)) return redisStore({ ...checked, keyv })
  // An invalidation takes several writes in a row, and all of them must fit in the time limit.
  const { namespace = DEFAULT_NAMESPACE, timeout = 1000, ...shared } = checked
  return createStore(keyvDriver(keyv, namespace, timeout), { ...shared, timeout })
}
