import type { Core } from '../../core/core.ts'
import { type RecentRefusal, RecentRefusals } from '../../diagnostics/recent-refusals.ts'
import { joinTarget } from '../../http/url.ts'
import type { RequestEvent } from '../../model/types.ts'
import { Examples, RouteCounts, WriteCounts } from './counts.ts'
import { Findings } from './findings.ts'
import type { Observed } from './operations.ts'
import { isWrite, RecentPages } from './recent-pages.ts'
import { asSent, asShown, hasHiddenValues } from './urls.ts'

/** Remembers what a cache does, so that it can be explained. Nothing else in this folder listens to the core. */
export class Observer {
  readonly pages: RecentPages
  readonly findings = new Findings()
  readonly #routes = new RouteCounts()
  readonly #writes = new WriteCounts()
  readonly #examples = new Examples()
  readonly #refusals: RecentRefusals
  /** By path and the names in the query, for a URL that is asked about as it was shown. */
  readonly #shownRefusals: RecentRefusals

  constructor(core: Core) {
    const { hooks, reporter, settings } = core
    this.pages = new RecentPages(core)
    this.#refusals = new RecentRefusals(reporter, asSent)
    this.#shownRefusals = new RecentRefusals(reporter, asShown)
    hooks.stored.add((page) => this.pages.stored(page))
    hooks.missed.add((page) => this.pages.found(page))
    hooks.served.add((page, { isBackground }) => {
      if (!isBackground) this.#routes.hit(page.route, page.renderTime)
      this.pages.served(page)
    })
    hooks.invalidating.add((plan) => {
      const ended = this.pages.invalidating(plan)
      if (ended > 0 && isWrite(plan)) this.#writes.add(plan, ended)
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

  /** A request that shadow mode would have served was not refused. */
  refusalOf(url: string): RecentRefusal | undefined {
    const refusal = (hasHiddenValues(url) ? this.#shownRefusals : this.#refusals).get(url)
    return refusal?.reason === 'shadow' ? undefined : refusal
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
