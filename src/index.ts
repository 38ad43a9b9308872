export type { ResponseCache } from './cache.ts'
export type { CacheContext, FragmentOptions } from './context/api.ts'
export { cacheBag, nextChange } from './context/bags.ts'
export { cacheContext } from './context/current.ts'
export { Cached, NotCached } from './context/decorators.ts'
export { cacheRoute, doNotCache, type RouteOptions } from './context/route.ts'
export { type Hole, type Replacer, raw } from './dynamic/api.ts'
export { csrfReplacer, nonceReplacer } from './dynamic/replacers.ts'
export type { LedgerChange, LedgerView, Stamp } from './invalidation/ledger.ts'
export { ledgerLimits } from './invalidation/ledger.ts'
export { trackingCookies, trackingParams } from './options/defaults.ts'
export type { CacheOptions, ResponseHead } from './options/options.ts'
export type { Reason } from './report/reasons.ts'
export { responseCache } from './response-cache.ts'
export type { SharedStoreOptions, StoreDriver } from './stores/driver.ts'
export { type MemoryStoreOptions, memoryStore } from './stores/memory.ts'
export { createStore } from './stores/shared/create-store.ts'
export type { PageStore } from './stores/store.ts'
export type {
  AnyRequest,
  CacheBag,
  CachedPage,
  CacheEvents,
  CacheStats,
  ClearOptions,
  DateInput,
  Duration,
  ForgetSelector,
  InvalidationOptions,
  Middleware,
  PageEntry,
  PurgeEvent,
  PutOptions,
  PutResponse,
  Rule,
  Size,
  TagCount,
  Variant,
} from './types.ts'
export type { WarmOptions, WarmProgress, WarmResult } from './warm/types.ts'
