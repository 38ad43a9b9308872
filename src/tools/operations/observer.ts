import type { Core } from '../../core/core.ts'
import { type RecentRefusal, RecentRefusals } from '../../diagnostics/recent-refusals.ts'
import { joinTarget } from '../../http/url.ts'
import type { RequestEvent } from '../../model/types.ts'
import { Examples, RouteCounts, WriteCounts } from './counts.ts'
import { Findings } from './findings.ts'
import type { Observed } from './operations.ts'
import { RecentPages } from './recent-pages.ts'
import { pathOf, withoutValues } from './urls.ts'

/** Remembers what a cache does, so that it can be explained. Nothing else in this folder listens to the core. */
export class Observer {
  readonly pages: RecentPages
  readonly findings = new Findings()
  readonly #routes = new RouteCounts()
  readonly #writes = new WriteCounts()
  readonly #examples = new Examples()
  /** By path and the names in the query, and by path alone. */
  readonly #refusals: RecentRefusals[]

  constructor(core: Core) {
    const { hooks, reporter, settings } = core
    this.pages = new RecentPages(core)
    this.#refusals = [withoutValues, pathOf].map((fold) => new RecentRefusals(reporter, fold))
    hooks.stored.add((page) => this.pages.stored(page))
    hooks.missed.add((page) => this.pages.found(page))
    hooks.served.add((page, { isBackground }) => {
      if (!isBackground) this.#routes.hit(page.route, page.renderTime)
      this.pages.served(page)
    })
    hooks.invalidating.add((plan) => {
      const ended = this.pages.invalidating(plan)
      if (ended > 0) this.#writes.add(plan, ended)
    })
    // A miss begins before routing, so it is counted when it ends.
    const countMiss = ({ route, background }: RequestEvent): unknown => background || this.#routes.miss(route)
    reporter.on('store', countMiss)
    reporter.on('skip', countMiss)
    reporter.on('skip', (event) => this.#examples.add(event))
    reporter.on('bypass', (event) => this.#examples.add(event))
    reporter.on('drift', (drift) => {
      // Shadow mode drops nothing, and has its verdict.
      if (drift.suspects) return
      this.findings.add(drift, settings.now())
      if (drift.kind !== 'volatile') this.pages.dropped((identity) => joinTarget(identity) === drift.url)
    })
  }

  refusalOf(url: string): RecentRefusal | undefined {
    return this.#refusals.map((each) => each.get(url)).find(Boolean)
  }

  read(): Observed {
    return {
      routes: this.#routes.list(),
      examples: this.#examples.list(),
      writes: this.#writes.list(),
      findings: this.findings.list(),
    }
  }
}
