import type { ResponseCache } from './cache.ts'
import type { Core } from './flow/core.ts'
import type { Popularity } from './flow/popularity.ts'
import type { Page } from './page/page.ts'
import type { Awaitable } from './support/awaitable.ts'
import { badInput } from './support/errors.ts'
import type { InvalidationEvent } from './types.ts'

/** What the package's other entry points may use of a cache. */
export interface Internals {
  core: Core
  popularity: Popularity
  /** Called with each page that this process stores or serves. */
  onPage: Set<(page: Page, isNew: boolean) => void>
  /** Awaited after each of this process's invalidations, even one that the store failed to record. A rejection fails it. */
  onInvalidated: Set<(event: InvalidationEvent) => Awaitable<unknown>>
  /** Awaited by `close()`, before the store is released. */
  onClose: Set<() => Awaitable<unknown>>
}

export const internals = new WeakMap<object, Internals>()

export function internalsOf(cache: ResponseCache, caller: string): Internals {
  const found = internals.get(cache)
  if (!found) throw badInput(caller, 'the result of responseCache() as its first argument', cache)
  return found
}
