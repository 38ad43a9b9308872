import type { PageStore, SharedStoreOptions } from '../../model/store.ts'
import type { Size } from '../../model/types.ts'
import { checkOptions, field } from '../../options/check.ts'
import { SIZE_FORMS } from '../../options/units.ts'
import { hasMethods } from '../../support/objects.ts'
import { redisAdapterOf } from '../redis/clients.ts'
import { redisStore } from '../redis/index.ts'
import { DEFAULT_NAMESPACE } from '../redis/keys.ts'
import { createStore, sharedStoreFields } from '../shared/create-store.ts'
import { keyvDriver } from './driver.ts'
import type { KeyvInstance } from './records.ts'

export type { KeyvInstance }

export interface KeyvStoreOptions extends SharedStoreOptions {
  /** Keeps this cache apart from others on the same backend. Default `'pagekeep'`. */
  namespace?: string | undefined
  /** The longest that a request waits for the store. Default `250` milliseconds on Redis, and one second otherwise. */
  timeout?: SharedStoreOptions['timeout']
  /** The backend's limit on one value, such as `'64kb'` for @keyv/mysql or `'1mb'` for memcached. Default: none. */
  maxValueSize?: Size | undefined
}

const fields = {
  namespace: field.text,
  maxValueSize: field.size.refine((bytes) => bytes >= 8192).describe(`${SIZE_FORMS}, of at least 8kb`),
  ...sharedStoreFields,
}

/** Keeps pages in a Keyv instance, which stays yours to disconnect. One on @keyv/redis becomes a `redisStore`. */
export function keyvStore(keyv: KeyvInstance, options?: KeyvStoreOptions): PageStore {
  if (!hasMethods(keyv, 'getRaw', 'set', 'delete', 'on', 'off')) {
    // The value is not shown, since it may be a URL with a password.
    throw new TypeError(
      'pagekeep: keyvStore() takes an instance of Keyv 5.6 or later, as in keyvStore(new Keyv(adapter))',
    )
  }
  const { maxValueSize, ...checked } = checkOptions('keyvStore()', fields, options)
  if (redisAdapterOf(keyv)) {
    if (maxValueSize !== undefined) {
      throw new TypeError(
        'pagekeep: option "maxValueSize" of keyvStore() is not for Redis. Limit pages with "maxBodySize"',
      )
    }
    return redisStore({ ...checked, keyv })
  }
  // An invalidation takes several writes in a row, and all of them must fit in the time limit.
  const { namespace = DEFAULT_NAMESPACE, timeout = 1000, ...shared } = checked
  return createStore(keyvDriver(keyv, namespace, timeout, maxValueSize), { ...shared, timeout })
}
