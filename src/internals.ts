import type { Auditor } from './audit/auditor.ts'
import type { Core } from './core/core.ts'
import type { Runtime } from './core/runtime.ts'
import type { Invalidator } from './invalidation/invalidator.ts'
import type { ResponseCache } from './model/cache.ts'
import type { Verdict } from './model/shadow.ts'
import { badInput } from './support/errors.ts'
import { shared } from './support/shared.ts'
import type { Popularity } from './warm/popularity.ts'
import type { Rewarmer } from './warm/rewarm.ts'

/** What the package's other entry points may use of a cache. */
export interface Internals {
  core: Core
  popularity: Popularity
  rewarmer: Rewarmer
  invalidator: Invalidator
  runtime: Runtime
  auditor: Auditor
  /** The drivers that are tracked for this cache, by the names of their packages. */
  trackedDrivers: Set<string>
  /** There is one in shadow mode. */
  verdict?: () => Verdict
}

export const internals = shared('internals', () => new WeakMap<object, Internals>())

export function internalsOf(cache: ResponseCache, caller: string): Internals {
  const found = internals.get(cache)
  if (!found) throw badInput(caller, 'the result of responseCache() as its first argument', cache)
  return found
}
