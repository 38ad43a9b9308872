import { deltaOf } from '../../http/cache-control.ts'
import type { Freshness } from '../../http/freshness.ts'
import { type Bound, endOf } from '../../model/bounds.ts'
import type { Lifetime } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import type { Settings } from '../../options/settings.ts'
import type { RouteSettings, Ttl } from '../../tracking/render-state.ts'

/** Everything but its bounds that bears on how long a page lives. */
export interface LifetimeBasis {
  freshness: Freshness
  route: RouteSettings
  /** The route's ttl, or else the option's when the response declares no lifetime. */
  ttl: Ttl | undefined
  cause: Lifetime['cause']
}

export function chooseBasis(freshness: Freshness, route: RouteSettings, defaultTtl: () => Ttl): LifetimeBasis {
  if (route.ttl !== undefined) return { freshness, route, ttl: route.ttl, cause: 'route' }
  if (freshness.lifetime !== undefined) return { freshness, route, ttl: undefined, cause: 'header' }
  return { freshness, route, ttl: defaultTtl(), cause: 'default' }
}

function baseEnd({ freshness, ttl, cause }: LifetimeBasis, expiry: number, now: number): number {
  if (ttl === undefined) return freshness.readAt + (freshness.lifetime ?? 0) - freshness.age
  if (ttl instanceof Date) return ttl.getTime()
  // `ttl: 0` keeps only pages that declare a lifetime, and registering an expiry declares one.
  return ttl === 0 && cause === 'default' && Number.isFinite(expiry) ? Number.POSITIVE_INFINITY : now + ttl
}

const WINDOWS = { staleWhileRevalidate: 'stale-while-revalidate', staleIfError: 'stale-if-error' } as const

/** Decides when a response ends. No stale window passes an expiry or a limit. */
export function lifetimeOf(settings: Settings, basis: LifetimeBasis, given: readonly Bound[]): Lifetime | Refusal {
  const { freshness, route, cause } = basis
  const bounds = boundsThatApply(given, cause !== 'default')
  const [expiry, latest, cap] = [endOf(bounds, 'expiry'), endOf(bounds, 'expiry', 'limit'), endOf(bounds, 'cap')]
  const { directives } = freshness
  if (cause !== 'route' && directives.get('no-cache') === true) return { reason: 'no-cache' }
  const now = settings.now()
  const end = Math.min(baseEnd(basis, expiry, now), cap)

  const mustRevalidate = directives.has('must-revalidate') || directives.has('proxy-revalidate')
  // The options do not outweigh `s-maxage` (RFC 9111 §5.2.2.10), nor keep a page that never was fresh.
  const takesOptions = end > now && !(cause === 'header' && directives.has('s-maxage'))
  const until = (window: keyof typeof WINDOWS): number => {
    const length = route[window] ?? deltaOf(directives.get(WINDOWS[window])) ?? (takesOptions ? settings[window] : 0)
    return Math.min(latest, mustRevalidate ? end : end + length)
  }
  const revalidateUntil = until('staleWhileRevalidate')
  const errorUntil = until('staleIfError')
  const deleteAt = Math.max(revalidateUntil, errorUntil)
  if (!(deleteAt > now)) return { reason: 'no-lifetime' }
  return {
    cachedAt: now,
    // A streamed page has been ageing since its head left.
    initialAge: freshness.age + Math.max(0, now - freshness.readAt),
    staleAt: Math.min(end, latest),
    revalidateUntil,
    errorUntil,
    deleteAt,
    registeredEnd: Number.isFinite(expiry) ? expiry : undefined,
    mustRevalidate,
    cause: latest < end ? 'registered' : cause,
    bounds,
    isCapped: (end === cap && cap <= latest) || undefined,
  }
}

/** A fragment with no lifetime still needs one in a store. */
const FOREVER = 10 * 365 * 24 * 3_600_000

/** Decides when a fragment ends. Its own `ttl` is among its bounds. */
export function lifetimeOfFragment(now: number, bounds: readonly Bound[]): Lifetime | Refusal {
  const end = Math.min(endOf(bounds, 'expiry', 'limit', 'cap'), now + FOREVER)
  if (end <= now) return { reason: 'no-lifetime' }
  const expiry = endOf(bounds, 'expiry')
  const registeredEnd = Number.isFinite(expiry) ? Math.min(expiry, now + FOREVER) : undefined
  const ends = { staleAt: end, revalidateUntil: end, errorUntil: end, deleteAt: end, registeredEnd }
  return { cachedAt: now, initialAge: 0, ...ends, mustRevalidate: true, cause: 'registered', bounds }
}

/** A page or fragment that declares its lifetime is not capped. */
export function boundsThatApply(bounds: readonly Bound[], isDeclared: boolean): readonly Bound[] {
  return isDeclared ? bounds.filter(({ kind }) => kind !== 'cap') : bounds
}
