import { clearTimeout, setTimeout } from 'node:timers'
import { warnings } from '../diagnostics/warnings.ts'
import type { Internals } from '../internals.ts'
import { tagName } from '../invalidation/names.ts'
import { planTags } from '../invalidation/plan.ts'
import { NARROW_MARK } from '../model/ledger.ts'
import { isNarrowTag, type SourceTags } from '../model/source-tags.ts'
import { type Awaitable, allOf, attempt, ignore, outsideRequest, when, withDeadline } from '../support/awaitable.ts'
import type { IsIgnored, SourceSettings } from './options.ts'
import { WaitLimit } from './wait-limit.ts'
import { WriteSet } from './write-set.ts'

/** A write whose outcome is unknown may be committed later, so it is invalidated again after each of these. */
const UNCERTAIN_DELAYS_MS = [1000, 5000, 15_000, 60_000]
/** A write waits this long for a CDN, or half the store's timeout if that is less. The purge then goes on without it. */
const CDN_WAIT_MS = 125
/** Results may wait for the store's timeout in a row, but no longer than this, since pools give up after a second or two. */
const MAX_BURST_MS = 500

/** What a write reaches, and what it set as `ignore` takes it. */
interface Change {
  tags: string[]
  names: string[] | undefined
}

/** Has the writer's response wait for `work`, in place of its result. */
export type HoldResponse = (work: Promise<unknown>) => void

/** The two steps of an invalidation. Neither rejects. */
interface Progress {
  recorded: Awaitable<void>
  /** The CDN has been purged too, or has been waited for long enough. */
  purged?: Promise<void>
}

const changeOf = (writes: WriteSet): Change => ({ tags: writes.list(), names: writes.names })

/** Invalidates the pages that one source's writes reach, and does so again where a write may show late. */
export class Invalidations {
  /** What each write also waits for. They must not reject. */
  readonly checks = new Set<() => Awaitable<unknown>>()
  readonly #internals: Internals
  readonly #tags: SourceTags
  readonly #settings: SourceSettings
  readonly #isIgnored: IsIgnored
  /** The tags that are to be invalidated again, by their timer. */
  readonly #repeats = new Map<NodeJS.Timeout, readonly string[]>()
  /** Writes whose CDN purges have not ended. */
  readonly #purges = new Set<Promise<void>>()
  // They are apart so that a slow CDN does not end the wait for a quick store.
  readonly #waitLimits: Record<'store' | 'CDN', WaitLimit>

  constructor(internals: Internals, tags: SourceTags, settings: SourceSettings, isIgnored: IsIgnored) {
    this.#internals = internals
    this.#tags = tags
    this.#settings = settings
    this.#isIgnored = isIgnored
    const burstMs = Math.min(internals.core.store.timeout, MAX_BURST_MS)
    this.#waitLimits = { store: new WaitLimit(burstMs), CDN: new WaitLimit(burstMs) }
  }

  /**
   * Invalidates what tracked writes reach, and gives what their result has to wait for. Once results have waited too much,
   * it calls `holdResponse` instead. It does not reject, since a store that fails keeps the change.
   */
  invalidate(writes: WriteSet, { isUncertain = false, holdResponse = ignore as HoldResponse } = {}): Awaitable<void> {
    const change = changeOf(writes)
    for (const delay of isUncertain ? UNCERTAIN_DELAYS_MS : [])
      this.#repeat(change, delay + this.#settings.replicaLag).unref()
    const { recorded, purged } = this.#start(change)
    const checked = allOf([recorded, ...Array.from(this.checks, (check) => check())])
    if (checked && !this.#mayWaitFor('store', checked)) return holdResponse(Promise.all([checked, purged]))
    if (!purged) return checked
    return allOf([checked, when(recorded, () => (this.#mayWaitFor('CDN', purged) ? purged : holdResponse(purged)))])
  }

  /** Invalidates what the app says has changed. It rejects if that could not be recorded. */
  changed(tags: readonly string[]): Awaitable<void> {
    return this.#applyWithLag(changeOf(new WriteSet(this.#tags).add(tags)))
  }

  /** Invalidates pages whose tags or bounds have turned out to be wrong. It does not reject. */
  discard(tag: string): Awaitable<void> {
    return this.#reporting(() => this.#apply({ tags: [tag], names: undefined }))
  }

  unignored(names: readonly string[]): string[] {
    return names.filter((name) => !this.#isIgnored(...(name.split('.') as [string, string?])))
  }

  /** What was to be invalidated again is invalidated now, since nobody will later. */
  async close(): Promise<void> {
    const writes = new WriteSet(this.#tags).add([...this.#repeats.values()].flat())
    for (const timer of this.#repeats.keys()) clearTimeout(timer)
    this.#repeats.clear()
    if (!writes.isEmpty) await this.#reporting(() => this.#apply(changeOf(writes)))
    await Promise.all(this.#purges)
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

  #apply({ tags, names }: Change, purging?: () => void): Awaitable<void> {
    const plan = planTags(tags.filter((tag) => !isNarrowTag(tag)))
    // Listeners and CDNs know only the tags that every release has.
    if (this.#internals.core.store.hasLog) plan.change = { names: [...tags.map(tagName), NARROW_MARK] }
    if (names) plan.written = this.unignored(names)
    return outsideRequest(() => this.#internals.invalidator.apply(plan, purging))
  }

  #repeat(change: Change, delayMs: number): NodeJS.Timeout {
    const again = (): unknown => this.#repeats.delete(timer) && this.#reporting(() => this.#apply(change))
    const timer: NodeJS.Timeout = outsideRequest(() => setTimeout(again, delayMs))
    this.#repeats.set(timer, change.tags)
    return timer
  }

  #reporting(step: () => Awaitable<void>): Awaitable<void> {
    return attempt(step, (error) => this.#internals.core.reporter.error(error))
  }
}
