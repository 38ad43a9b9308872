import { setTimeout as sleep } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'
import { isStillFresh } from '../audit/auditor.ts'
import { type Content, contentOf, isSame } from '../audit/content.ts'
import { excerptOf } from '../audit/excerpt.ts'
import { valuesOf } from '../audit/hide.ts'
import type { Comparer } from '../core/core.ts'
import type { CacheRequest } from '../core/policy/classify.ts'
import { routeOf } from '../diagnostics/reporter.ts'
import type { Internals } from '../internals.ts'
import type { Exchange } from '../model/exchange.ts'
import type { Stamp } from '../model/ledger.ts'
import { type Page, renderIdOf } from '../model/page.ts'
import type { Verdict } from '../model/shadow.ts'
import type { BodyObserver } from '../node/intercept.ts'
import { watchCalls } from '../sources/untracked-origins.ts'
import { outsideRequest } from '../support/awaitable.ts'
import type { Context } from '../tracking/context.ts'
import { unwatched } from '../tracking/inputs/watch-object.ts'
import { Answer } from './answer.ts'
import type { Visit } from './diagnose.ts'
import { History } from './history.ts'
import { Suspects } from './suspects.ts'
import { type Place, Tally } from './tally.ts'

/** A render can show a write before its invalidation has been recorded, so a difference counts only after this long. */
const GRACE_MS = 1000
const MAX_HISTORY_BYTES = 32 * 1024 * 1024
/** These belong to one request, or say only how to send the answer. */
const NO_INPUT =
  /^(:|if-|(range|cache-control|pragma|connection|accept-encoding|traceparent|.*(request|trace|correlation)-id|cf-ray)$)/

/** A request that found a page or fragment which it could have been given. */
interface Found {
  page: Page
  stamp: Stamp
  exchange: Exchange
  context: Context
  arrivedAt: number
  /** Whether what it is shown may be its visitor's own. */
  isPersonal: boolean
}

/** Compares the app's answers with the pages that the cache would have served, and reports those that differ. */
class Shadow implements Comparer {
  readonly tally: Tally
  readonly #internals: Internals
  readonly #suspects: Suspects
  readonly #calls = watchCalls()
  readonly #histories = new LRUCache<string, History>({
    maxSize: MAX_HISTORY_BYTES,
    sizeCalculation: (history, key) => history.bytes + key.length,
    dispose: (history, _key, reason) => reason === 'evict' && history.close(),
  })

  constructor(internals: Internals) {
    const { hooks } = internals.core
    this.#internals = internals
    this.#suspects = new Suspects(internals)
    this.tally = new Tally(internals.core)
    hooks.stored.add(
      (page, request) => request && this.#add(page, undefined, page.stamp, request.exchange, request.arrivedAt),
    )
    hooks.closing.add(this.#calls.stop)
  }

  page(request: CacheRequest, page: Page, stamp: Stamp, context: Context): BodyObserver | undefined {
    const { exchange, arrivedAt, method, hasIgnoredParams, credential, identity } = request
    this.tally.counts.wouldHit++
    // No render made a page that was `put`, and a page may repeat an ignored parameter.
    if (!page.place || method === 'HEAD' || hasIgnoredParams) return undefined
    const isPersonal = credential !== undefined || identity.user !== undefined || method !== 'GET'
    const found = { page, stamp, exchange, context, arrivedAt, isPersonal }
    return new Answer(this.#internals.runtime, request, page, context, (content) => this.#compare(found, content))
  }

  fragment(page: Page, stamp: Stamp, rendered: Page, context: Context): void {
    const { exchange } = context.render
    const arrivedAt = performance.now()
    if (exchange)
      this.#compare({ page, stamp, exchange, context, arrivedAt, isPersonal: true }, this.#contentOf(rendered))
  }

  #contentOf(page: Page): Content {
    return contentOf(page, this.#internals.core.settings.maxBodySize)
  }

  #compare({ page, stamp, exchange, context, arrivedAt, isPersonal }: Found, rendered: Content): void {
    const content = isSame(rendered, this.#contentOf(page)) ? undefined : rendered
    const history = this.#add(page, content, stamp, exchange, arrivedAt)
    if (content) history.origins = this.#calls.byRender.get(context.render) ?? []
    if (!history.unjudged || history.isBeingJudged) return
    const place = { url: exchange.url, route: page.route ?? routeOf({ exchange, isBackground: false }), isPersonal }
    history.isBeingJudged = true
    outsideRequest(() => this.#judge(page, history, place))
      .catch((error) => this.#internals.core.reporter.error(error))
      .finally(() => (history.isBeingJudged = false))
  }

  #add(page: Page, content: Content | undefined, stamp: Stamp, { req }: Exchange, startedAt: number): History {
    const known = this.#histories.get(page.key)
    const pageId = renderIdOf(page)
    const history = known?.pageId === pageId ? known : new History(pageId, page.stamp)
    const describe = (): Omit<Visit, 'content'> => {
      const headers = Object.fromEntries(
        Object.entries(unwatched(req.headers)).filter(([name]) => !NO_INPUT.test(name)),
      )
      const sender = { headers, connection: { remoteAddress: req.socket?.remoteAddress } }
      return { sender, at: this.#internals.core.settings.now(), startedAt, endedAt: performance.now() }
    }
    if (history.add(content, stamp, describe)) {
      // Only a new entry is weighed.
      this.#histories.delete(page.key)
      this.#histories.set(page.key, history)
    }
    return history
  }

  async #judge(page: Page, history: History, place: Place): Promise<void> {
    const { core } = this.#internals
    while (history.unjudged) {
      const [{ count, since }, until] = [history.unjudged, performance.now()]
      history.unjudged = undefined
      await sleep(GRACE_MS, undefined, { ref: false })
      if (core.hooks.isClosed) return
      if (await isStillFresh(core, { ...page, checked: since })) await this.#report(page, history, place, count, until)
      else history.excuse(until)
    }
  }

  /** A page has one event, unless it was volatile and has gone wrong as well. The verdict also takes later corrections. */
  async #report(page: Page, history: History, place: Place, count: number, until: number): Promise<void> {
    const { senders, kind: earlier } = history
    const diagnosis = history.judge(this.#contentOf(page), until)
    if (!diagnosis || diagnosis.kind === earlier) return this.tally.add(place, page, count)
    const { kind, inputs = [], before, after } = diagnosis
    const suspects = kind === 'stale' ? await this.#suspects.find(page, history.agreedAt, history.origins, until) : []
    const excerpt = place.isPersonal || kind === 'input' ? '' : excerptOf(before, after, valuesOf(senders, undefined))
    history.kind = kind
    const { cause, cachedAt, staleAt } = page.lifetime
    const declaredMs = cause === 'route' || cause === 'header' ? staleAt - cachedAt : undefined
    this.tally.add(place, page, count, { kind, inputs, suspects, excerpt, declaredMs })
    if (earlier !== undefined && earlier !== 'volatile') return
    const drift = { url: place.url, kind, input: inputs[0], excerpt, suspects: suspects.map(({ name }) => name) }
    this.#internals.core.reporter.drifted(drift)
  }
}

/** Starts comparing, and gives the way to ask for the verdict. */
export function startShadow(internals: Internals): () => Verdict {
  const shadow = new Shadow(internals)
  internals.core.hooks.comparer = shadow
  return () => shadow.tally.verdict()
}
