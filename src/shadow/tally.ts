import type { Core } from '../core/core.ts'
import { mediaType } from '../http/headers.ts'
import { FRAGMENT } from '../model/key.ts'
import type { Page } from '../model/page.ts'
import type { Verdict } from '../model/shadow.ts'
import { hasClosed } from '../node/protocol.ts'
import { endlessTypes } from '../options/defaults.ts'
import { shorten } from '../support/text.ts'
import { type Finding, type RouteTally, SEVERITY, type Traffic, verdictOf } from './verdict.ts'

const MAX_ROUTES = 100
const MAX_TEXT_LENGTH = 2000

/** Where a difference was seen. */
export interface Place {
  url: string
  route: string | undefined
  isPersonal: boolean
}

const severityOf = (finding: Finding | undefined): number => SEVERITY.indexOf(finding?.kind)

/** What this process has seen in shadow mode, from which the verdict is made. */
export class Tally {
  readonly counts = { wouldHit: 0, differed: 0 }
  readonly #core: Core
  readonly #traffic: Traffic = { requests: 0, timeMs: 0, savedMs: 0 }
  readonly #routes = new Map<string, RouteTally & { key?: string }>()

  constructor(core: Core) {
    this.#core = core
    core.reporter.shadow = this.counts
    core.reporter.observers.add({
      forwarded: ({ exchange: { res }, isBackground, arrivedAt = performance.now() }, { reason }) => {
        if (isBackground) return
        this.#traffic.requests++
        const addTime = (): void => {
          if (reason === 'upgrade' || endlessTypes.includes(mediaType(res.getHeader('content-type')))) return
          const time = performance.now() - arrivedAt
          this.#traffic.timeMs += time
          if (reason === 'shadow') this.#traffic.savedMs += time
        }
        if (hasClosed(res)) addTime()
        else res.once('close', addTime)
      },
    })
  }

  /** Counts answers that differed from a page. A route keeps its worst finding, and when they are too many the mildest goes. */
  add({ url, route }: Place, { key, identity }: Page, count: number, finding?: Finding): void {
    const name = shorten(route ?? url.split('?', 1)[0] ?? '', MAX_TEXT_LENGTH)
    const tally = this.#routes.get(name) ?? {
      route: name,
      differed: 0,
      url: shorten(url, MAX_TEXT_LENGTH),
      finding: undefined,
    }
    if (identity.method !== FRAGMENT) this.counts.differed += count
    tally.differed += count
    if (finding && (!tally.finding || tally.key === key || severityOf(finding) >= severityOf(tally.finding)))
      Object.assign(tally, { key, url: shorten(url, MAX_TEXT_LENGTH), finding })
    if (tally.differed > 0) this.#routes.set(name, tally)
    if (this.#routes.size > MAX_ROUTES) this.#routes.delete(this.#worstFirst().at(-1)?.route ?? name)
  }

  verdict(): Verdict {
    return verdictOf({ ...this.#traffic, ...this.counts }, this.#worstFirst(), this.#core.reporter.counts().reasons)
  }

  #worstFirst(): RouteTally[] {
    return [...this.#routes.values()].sort(
      (a, b) => severityOf(b.finding) - severityOf(a.finding) || b.differed - a.differed,
    )
  }
}
