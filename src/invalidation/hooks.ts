import type { InvalidationEvent } from '../model/types.ts'
import type { Awaitable } from '../support/awaitable.ts'
import type { Checkable } from './check.ts'
import type { Plan } from './plan.ts'

/** The hooks through which other folders hear of invalidations. */
export class InvalidationHooks {
  /** A visitor has changed what is at these paths or has these tags. The response waits for it, so it must not reject. */
  written: (paths: string[], tags: string[]) => Awaitable<undefined> = () => undefined
  /** A render that proxies may keep has left this process, whether or not it was stored. */
  readonly sent = new Set<(page: Checkable) => void>()
  /** This process has begun to record an invalidation. */
  readonly invalidating = new Set<(plan: Plan) => void>()
  /** Awaited after each of this process's invalidations, even one that the store failed to record. A rejection fails it. */
  readonly invalidated = new Set<(event: InvalidationEvent) => Awaitable<unknown>>()
}
