import { looksIgnorable } from '../../diagnostics/ignorable.ts'
import { hideQueryValues } from '../../http/hide-query.ts'
import { describeWriteEvent } from '../../invalidation/describe.ts'
import type { Plan } from '../../invalidation/plan.ts'
import type { Reason } from '../../model/reasons.ts'
import { collectionTagOf, sourceOf } from '../../model/source-tags.ts'
import type { RefusalEvent } from '../../model/types.ts'
import { shorten } from '../../support/text.ts'
import type { Example, RouteCount, WriteCount } from './operations.ts'

/* What the observer counts, each within a bound. */

const MAX_ROUTES = 500
const MAX_ROUTE_LENGTH = 200
const MAX_WRITE_KINDS = 200
/** A longer list would be no use as advice. */
const MAX_IGNORE_LENGTH = 1000
const LISTED_WRITES = 10
const EXAMPLES_PER_REASON = 3
/** Long enough that nearly every example can still be looked up. */
const MAX_EXAMPLE_LENGTH = 2000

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
        route: route && shorten(route, MAX_ROUTE_LENGTH),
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

/** The shortest list for `ignore` that would stop a write. A collection stands for its fields. */
function namesOf({ written = [] }: Plan): string[] {
  const names = written.filter((name) => !name.includes('.') || !written.includes(name.split('.', 1)[0] ?? ''))
  return names.join().length > MAX_IGNORE_LENGTH ? [] : names.sort()
}

/** How many pages each kind of write has invalidated. Writes are of one kind if they set the same fields. */
export class WriteCounts {
  readonly #kinds = new Map<string, WriteCount>()

  add(plan: Plan, pages: number): void {
    const tags = plan.event.tags.filter(sourceOf)
    const tracker = sourceOf(tags[0] ?? '')?.tracker
    if (!tracker) return
    const write = describeWriteEvent({ ...plan.event, tags: tags.map(collectionTagOf) })
    const written = namesOf(plan)
    const ignore = written.every(looksIgnorable) ? written : []
    const id = [tracker, write, ...written].join()
    const kind = this.#kinds.get(id) ?? { write, written, tracker, ignore, writes: 0, pages: 0 }
    if (kind.writes++ === 0 && this.#kinds.size >= MAX_WRITE_KINDS) this.#dropLeast()
    kind.pages += pages
    this.#kinds.set(id, kind)
  }

  /** Those that invalidated most pages. */
  list(): WriteCount[] {
    return [...this.#kinds.values()].sort((a, b) => b.pages - a.pages).slice(0, LISTED_WRITES)
  }

  #dropLeast(): void {
    const [id] = [...this.#kinds].reduce((least, each) => (each[1].pages < least[1].pages ? each : least))
    this.#kinds.delete(id)
  }
}

/** The latest few URLs that were refused for each reason. */
export class Examples {
  readonly #byReason = new Map<Reason, Example[]>()

  add({ reason, method, url: given }: RefusalEvent): void {
    const url = shorten(hideQueryValues(given), MAX_EXAMPLE_LENGTH)
    const known = this.#byReason.get(reason) ?? []
    if (known.some((each) => each.url === url && each.method === method)) return
    this.#byReason.set(reason, [{ method, url }, ...known.slice(0, EXAMPLES_PER_REASON - 1)])
  }

  list(): Partial<Record<Reason, Example[]>> {
    return Object.fromEntries(this.#byReason)
  }
}
