import type { Ttl } from '../context/context.ts'
import type { Freshness } from '../http/freshness.ts'
import type { Lifetime } from '../page/page.ts'
import type { Refusal } from '../report/reasons.ts'

/** Everything but the registered expiries that bears on how long a page lives. */
export interface LifetimeBasis {
  freshness: Freshness
  /** The route's ttl, or else the option's when the response declares no lifetime. */
  ttl: Ttl | undefined
  cause: Lifetime['cause']
}

export function chooseBasis(freshness: Freshness, routeTtl: Ttl | undefined, defaultTtl: () => Ttl): LifetimeBasis {
  if (routeTtl !== undefined) return { freshness, ttl: routeTtl, cause: 'route' }
  if (freshness.lifetime !== undefined) return { freshness, ttl: undefined, cause: 'header' }
  return { freshness, ttl: defaultTtl(), cause: 'default' }
}

function baseEnd({ freshness, ttl, cause }: LifetimeBasis, expiry: number, now: number): number {
  if (ttl === undefined) return now + (freshness.lifetime ?? 0) - freshness.age
  if (ttl instanceof Date) return ttl.getTime()
  // `ttl: 0` keeps only pages that declare a lifetime, and registering an expiry declares one.
  return ttl === 0 && cause === 'default' && Number.isFinite(expiry) ? Number.POSITIVE_INFINITY : now + ttl
}

/** `expiry` is the earliest one registered, or Infinity. */
export function lifetimeOf(basis: LifetimeBasis, expiry: number, now: number): Lifetime | Refusal {
  const { freshness, cause } = basis
  if (cause !== 'route' && freshness.directives.get('no-cache') === true) return { reason: 'no-cache' }
  const end = baseEnd(basis, expiry, now)
  const staleAt = Math.min(end, expiry)
  if (!(staleAt > now)) return { reason: 'no-lifetime' }
  return {
    cachedAt: now,
    initialAge: freshness.age,
    staleAt,
    deleteAt: staleAt,
    cause: expiry < end ? 'registered' : cause,
  }
}
