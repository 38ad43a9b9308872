import { shorten } from '../../support/text.ts'
import type { RouteCount } from './operations.ts'

const MAX_ROUTES = 500
const MAX_LENGTH = 200

type Tally = Pick<RouteCount, 'hits' | 'misses' | 'timeSaved'>

/** Hits and misses by route. Routes past the limit are counted with the pages that have none. */
export class RouteCounts {
  readonly #rest: Tally = { hits: 0, misses: 0, timeSaved: 0 }
  readonly #byRoute = new Map<string, Tally>()

  hit(route: string | undefined, renderTime = 0): void {
    const tally = this.#tallyOf(route)
    tally.hits++
    tally.timeSaved += renderTime
  }

  miss(route: string | undefined): void {
    this.#tallyOf(route).misses++
  }

  /** The busiest first. */
  list(): RouteCount[] {
    return [...this.#byRoute, [undefined, this.#rest] as const]
      .map(([route, { hits, misses, timeSaved }]) => ({
        route: route && shorten(route, MAX_LENGTH),
        hits,
        misses,
        hitRatio: hits / (hits + misses),
        timeSaved,
      }))
      .filter(({ hits, misses }) => hits + misses > 0)
      .sort((a, b) => b.hits + b.misses - (a.hits + a.misses))
  }

  #tallyOf(route: string | undefined): Tally {
    if (route === undefined) return this.#rest
    let tally = this.#byRoute.get(route)
    if (tally || this.#byRoute.size >= MAX_ROUTES) return tally ?? this.#rest
    tally = { hits: 0, misses: 0, timeSaved: 0 }
    this.#byRoute.set(route, tally)
    return tally
  }
}
