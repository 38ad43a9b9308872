import type { ServerResponse } from 'node:http'
import { clearTimeout, setTimeout } from 'node:timers'
import { warnings } from '../diagnostics/warnings.ts'
import type { Internals } from '../internals.ts'
import { EVERY_PAGE, EVERY_PAGE_WRITE, softName, tagName, writtenName } from '../invalidation/names.ts'
import { eventOf, type Plan } from '../invalidation/plan.ts'
import type { Exchange } from '../model/exchange.ts'
import { NARROW_MARK } from '../model/ledger.ts'
import { collectionTagOf, isNarrowTag, type SourceTags } from '../model/source-tags.ts'
import { isReplayed } from '../node/loopback.ts'
import { hasClosed } from '../node/protocol.ts'
import { type Awaitable, allOf, attempt, ignore, outsideRequest, when, withDeadline } from '../support/awaitable.ts'
import { currentContext } from '../tracking/context.ts'
import type { IsIgnored, SourceSettings } from './options.ts'
import { WaitLimit } from './wait-limit.ts'
import { WriteSet } from './write-set.ts'

/** A write whose outcome is unknown may be committed later, so it is invalidated again after each of these. */
const UNCERTAIN_DELAYS_MS = [1000, 5000, 15_000, 60_000]
/** A write waits this long for a CDN, or half the store's timeout if that is less. The purge then goes on without it. */
const CDN_WAIT_MS = 125
/** Results may wait for the store's timeout in a row, but no longer than this, since pools give up after a second or two. */
const MAX_BURST_MS = 500
/** With no response to wait for, the app is given this long to reload what it keeps in memory. */
const RELOAD_MS = 1000

/** What a write reaches, and what it set as `ignore` takes it. */
interface Change {
  tags: string[]
  names: string[] | undefined
  soft: boolean
  rewarm: boolean
  isTrackedWrite?: boolean
}

/** The request that wrote. */
export interface Writer {
  exchange?: Exchange | undefined
  /** Has its response wait for `work`, in place of the write's result. */
  holdResponse?(work: Promise<unknown>): void
}

/** What the source's host knows of its collections. */
interface Collections {
  readonly tags: SourceTags
  readonly isIgnored: IsIgnored
  reachesEveryPage(tags: readonly string[]): boolean
}

/** The two steps of an invalidation. Neither rejects. */
interface Progress {
  recorded: Awaitable<void>
  /** The CDN has been purged too, or has been waited for long enough. */
  purged?: Promise<void>
}

/** Invalidates the pages that one source's writes reach, and does so again where a write may show late. */
export class Invalidations {
  /** What each write also waits for. They must not reject. */
  readonly checks = new Set<() => Awaitable<unknown>>()
  readonly #internals: Internals
  readonly #host: Collections
  readonly #settings: SourceSettings
  /** What is to be invalidated again, by the timer or the response that it waits for. */
  readonly #repeats = new Map<NodeJS.Timeout, Change>()
  readonly #afterResponse = new Map<ServerResponse, Change>()
  /** Writes whose CDN purges have not ended. */
  readonly #purges = new Set<Promise<void>>()
  // They are apart so that a slow CDN does not end the wait for a quick store.
  readonly #waitLimits: Record<'store' | 'CDN', WaitLimit>

  constructor(internals: Internals, host: Collections, settings: SourceSettings) {
    this.#internals = internals
    this.#host = host
    this.#settings = settings
    const burstMs = Math.min(internals.core.store.timeout, MAX_BURST_MS)
    this.#waitLimits = { store: new WaitLimit(burstMs), CDN: new WaitLimit(burstMs) }
  }

  /**
   * Invalidates what tracked writes reach, and gives what their result has to wait for. Once results have waited too much,
   * it calls `holdResponse` instead. It does not reject, since a store that fails keeps the change.
   */
  invalidate(
    writes: WriteSet,
    { isUncertain, exchange, holdResponse = ignore }: Writer & { isUncertain?: boolean } = {},
  ): Awaitable<void> {
    const change = { ...this.#changeOf(writes, exchange), isTrackedWrite: true }
    for (const delay of isUncertain ? UNCERTAIN_DELAYS_MS : [])
      this.#repeat(change, delay + this.#settings.replicaLag).unref()
    const { recorded, purged } = this.#start(this.#repeatAfterReload(change, exchange))
    const checked = allOf([recorded, ...Array.from(this.checks, (check) => check())])
    if (checked && !this.#mayWaitFor('store', checked)) return holdResponse(Promise.all([checked, purged]))
    if (!purged) return checked
    return allOf([checked, when(recorded, () => (this.#mayWaitFor('CDN', purged) ? purged : holdResponse(purged)))])
  }

  /** Invalidates what the app says has changed. It rejects if that could not be recorded. */
  changed(tags: readonly string[]): Awaitable<void> {
    const exchange = currentContext()?.render.exchange
    const change = this.#changeOf(new WriteSet(this.#host.tags).add(tags), exchange)
    return this.#applyWithLag(this.#repeatAfterReload(change, exchange))
  }

  /** Invalidates pages whose tags or bounds have turned out to be wrong, and so never softly. It does not reject. */
  discard(tag: string): Awaitable<void> {
    const change = { tags: [tag], names: undefined, soft: false, rewarm: false }
    return this.#reporting(() => this.#apply(this.#repeatAfterReload(change, undefined)))
  }

  unignored(names: readonly string[]): string[] {
    return names.filter((name) => !this.#host.isIgnored(...(name.split('.') as [string, string?])))
  }

  /** What was to be invalidated again is invalidated now, since nobody will later. */
  async close(): Promise<void> {
    const changes = [...this.#repeats.values(), ...this.#afterResponse.values()]
    for (const timer of this.#repeats.keys()) clearTimeout(timer)
    this.#repeats.clear()
    this.#afterResponse.clear()
    if (changes.length > 0) await this.#reporting(() => this.#apply(this.#merge(changes)))
    await Promise.all(this.#purges)
  }

  /**
   * A change of schema is never soft, since other processes look for its tag. A background render's write rewarms
   * nothing, or two pages that each write what the other reads would be rendered for ever.
   */
  #changeOf(writes: WriteSet, exchange: Exchange | undefined): Change {
    const { soft = false, rewarm = false } = this.#settings
    const tags = writes.list()
    return {
      tags,
      names: writes.names,
      soft: soft && !tags.includes(this.#host.tags.schema),
      rewarm: rewarm && !(exchange && isReplayed(exchange.req)),
    }
  }

  #merge(changes: readonly Change[]): Change {
    const writes = new WriteSet(this.#host.tags)
    for (const { tags, names } of changes) writes.add(tags, names)
    const [soft, rewarm] = [changes.every((each) => each.soft), changes.some((each) => each.rewarm)]
    return { tags: writes.list(), names: writes.names, soft, rewarm }
  }

  /**
   * Has a change that reaches `everyPage` applied again once the app has reloaded its copy. Gives the change to apply
   * now, which leaves rewarming until then.
   */
  #repeatAfterReload(change: Change, exchange: Exchange | undefined): Change {
    if (!this.#host.reachesEveryPage(change.tags)) return change
    if (exchange && !hasClosed(exchange.res)) this.#repeatAfterResponse(change, exchange.res)
    else this.#repeat(change, RELOAD_MS)
    return { ...change, rewarm: false }
  }

  #repeatAfterResponse(change: Change, res: ServerResponse): void {
    const earlier = this.#afterResponse.get(res)
    this.#afterResponse.set(res, earlier ? this.#merge([earlier, change]) : change)
    if (earlier) return
    res.once('close', () => {
      const due = this.#afterResponse.get(res)
      if (!due) return
      this.#afterResponse.delete(res)
      // If the visitor has left, the handler is still at work.
      if (res.writableEnded) this.#reporting(() => this.#apply(due))
      else this.#repeat(due, RELOAD_MS)
    })
  }

  #start(change: Change): Progress {
    const { settings, store } = this.#internals.core
    if (!settings.cdn?.purge) return { recorded: this.#reporting(() => this.#applyWithLag(change)) }
    let purging = ignore
    const recorded = new Promise<void>((resolve) => (purging = resolve))
    const done = Promise.resolve(this.#reporting(() => this.#applyWithLag(change, purging))).then(() => {
      this.#purges.delete(done)
      purging()
    })
    this.#purges.add(done)
    const waitMs = Math.min(CDN_WAIT_MS, store.timeout / 2)
    return { recorded, purged: recorded.then(() => withDeadline(done, waitMs, 'the purge').catch(ignore)) }
  }

  /** Whether a result may wait for this. If not, the app is told why. */
  #mayWaitFor(what: 'store' | 'CDN', work: Promise<unknown>): boolean {
    if (this.#waitLimits[what].allows(work)) return true
    const { reporter, store } = this.#internals.core
    reporter.warn(warnings.PAGEKEEP_SLOW_WRITES(what))
    if (what === 'store')
      store.report(new Error('it is too slow for writes to wait for, so their responses wait instead'))
    return false
  }

  /** The timer keeps the process alive, so that a worker that ends by itself first waits for its replicas. */
  #applyWithLag(change: Change, purging?: () => void): Awaitable<void> {
    if (this.#settings.replicaLag > 0) this.#repeat(change, this.#settings.replicaLag)
    return this.#apply(change, purging)
  }

  #apply(change: Change, purging?: () => void): Awaitable<void> {
    const { core, invalidator, rewarmer } = this.#internals
    // Asking the store for its stamp would delay the record. An older stamp only has more pages looked at.
    const before = change.rewarm ? core.store.lastStamp() : undefined
    const applied = outsideRequest(() => invalidator.apply(this.#planOf(change), purging))
    return before ? when(applied, () => rewarmer.schedule(before)) : applied
  }

  /** `everyPage` marks the name that every page has. A new epoch would have each process read its schema again. */
  #planOf({ tags, names, soft, isTrackedWrite }: Change): Plan {
    const { hasLog } = this.#internals.core.store
    const all = this.#host.reachesEveryPage(tags)
    // Listeners and CDNs know only the tags that every release has.
    const wide = tags.filter((tag) => !isNarrowTag(tag))
    const marked = [...(all ? [EVERY_PAGE] : []), ...(hasLog ? tags : wide).map(tagName)]
    const notes = [...(all ? [EVERY_PAGE_WRITE] : []), ...(hasLog ? [NARROW_MARK] : [])]
    if (isTrackedWrite && !hasLog && this.#settings.revalidate)
      notes.push(...new Set(wide.map((tag) => writtenName(collectionTagOf(tag)))))
    return {
      isTrackedWrite,
      change: { names: [...(soft ? marked.map(softName) : marked), ...notes] },
      event: eventOf({ all, soft, tags: wide }),
      written: names && this.unignored(names),
    }
  }

  #repeat(change: Change, delayMs: number): NodeJS.Timeout {
    const again = (): unknown => this.#repeats.delete(timer) && this.#reporting(() => this.#apply(change))
    const timer: NodeJS.Timeout = outsideRequest(() => setTimeout(again, delayMs))
    this.#repeats.set(timer, change)
    return timer
  }

  #reporting(step: () => Awaitable<void>): Awaitable<void> {
    return attempt(step, (error) => this.#internals.core.reporter.error(error))
  }
}
