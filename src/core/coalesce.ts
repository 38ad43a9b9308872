import { setTimeout as sleep } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'
import { type Checkable, checkLedger } from '../invalidation/check.ts'
import type { Stamp } from '../model/ledger.ts'
import type { Reason, Refusal } from '../model/reasons.ts'
import { inTime } from '../model/store.ts'
import { tokenOf } from '../node/loopback.ts'
import { type Awaitable, ignore, withDeadline } from '../support/awaitable.ts'
import type { Context } from '../tracking/context.ts'
import type { Dependencies } from '../tracking/dependencies.ts'
import type { Core } from './core.ts'
import { isUsable, type Lookup, lookUp } from './lookup.ts'
import { isKnownToAdmit } from './policy/audience.ts'
import type { CacheRequest, LookupKey } from './policy/classify.ts'

/** A second round serves those whom the first did not: another variant, or a leader who left. */
const MAX_ROUNDS = 2
const FIRST_POLL_MS = 5
const LAST_POLL_MS = 100
const HIT_FOR_MISS_MS = 60_000

/** Refusals that come from one request or one moment, and say nothing about the URL's next render. */
const PASSING = new Set<Reason>([
  'head',
  'inner-cache',
  'ignored-query',
  'incomplete',
  'invalidated',
  'file-changed',
  'session',
  'too-many-streams',
])

/** Refusals of a render that went wrong. The next one may well be stored, so it has to be a whole page. */
const FAILURES = new Set<Reason>(['status', 'empty-body', 'stale-if-error', 'callback-error', 'store-error'])

/** How a miss goes on: with a page after all, as the render that others wait for, or on its own. */
export interface CoalesceResult {
  lookup: Lookup
  pending?: PendingRender | undefined
  /** Whether it waited for another's render. */
  waited?: boolean | undefined
}

/** A page's request, or a call for a fragment. */
type Waiter = CacheRequest | (LookupKey & { arrivedAt: number })

const isRequest = (waiter: Waiter): waiter is CacheRequest => 'method' in waiter

/**
 * One render for all who want a page or fragment at once. Waiters are never handed the leader's result: they look in the
 * store again, so they get only what any later request would.
 */
export class Coalescer {
  readonly #core: Core
  readonly #pending = new Map<string, PendingRender>()
  /** Until when each key whose last render could not be stored is not worth waiting for. */
  readonly #hitForMiss = new LRUCache<string, { until: number; isLasting: boolean }>({
    maxSize: 1024 * 1024,
    sizeCalculation: (_mark, key) => key.length + 100,
  })

  constructor(core: Core) {
    this.#core = core
    core.hooks.closing.add(() => {
      for (const pending of this.#pending.values()) pending.release()
    })
  }

  join(waiter: Waiter, lookup: Lookup): Awaitable<CoalesceResult> {
    if (isRequest(waiter) && waiter.isBackground) {
      const token = tokenOf(waiter.exchange.req)
      return { lookup, pending: token instanceof PendingRender ? token : undefined }
    }
    // A page that a mount recorded is that mount's to serve, or to wait for.
    if (lookup.isDeclined || lookup.reason === 'inner-cache') return { lookup }
    // A POST may be a mutation, of which each must run. Only an earlier answer in the store says that it is not.
    if (isRequest(waiter) && waiter.identity.method !== 'GET' && !lookup.page) return { lookup }
    return this.#round(waiter, { lookup }, 1)
  }

  /** Lets others wait for this render, if it is worth waiting for and they have none yet. */
  lead(waiter: Waiter, lookup: Lookup): PendingRender | undefined {
    const isPartial = isRequest(waiter) && (waiter.method === 'HEAD' || waiter.headers.range !== undefined)
    const isFruitless =
      isPartial || (isRequest(waiter) && (waiter.hasIgnoredParams || waiter.exchange.req.socket?.destroyed))
    return isFruitless || !this.#isWorthWaiting(waiter) ? undefined : this.start(waiter, lookup)
  }

  /** Undefined if a render of this page is pending already. */
  start(wanted: LookupKey, { key, stamp }: Lookup): PendingRender | undefined {
    if (this.#pending.has(key)) return undefined
    const pending = new PendingRender(key, wanted, stamp, this.#pending)
    this.#pending.set(key, pending)
    return pending
  }

  isHitForMiss(key: string): boolean {
    return (this.#hitForMiss.peek(key)?.until ?? 0) > this.#core.settings.now()
  }

  /** Whether even a render that goes well is not expected to be stored. */
  isUnstorable(key: string): boolean {
    return this.#hitForMiss.peek(key)?.isLasting === true && this.isHitForMiss(key)
  }

  /** `isLasting` if the cause lies in the page, and not in a render that failed or was slow. */
  setHitForMiss(key: string, isSo: boolean, isLasting = false): void {
    if (isSo) this.#hitForMiss.set(key, { until: this.#core.settings.now() + HIT_FOR_MISS_MS, isLasting })
    else this.#hitForMiss.delete(key)
  }

  /** Marks the URL as hit-for-miss, if the refusal says anything about it. A 304 answers one visitor's conditions. */
  noteRefusal({ hasIgnoredParams, credential, headers, key }: CacheRequest, { reason, note }: Refusal): void {
    const isPartial = headers.range !== undefined || (reason === 'status' && note === '304')
    if (PASSING.has(reason) || hasIgnoredParams || credential || isPartial) return
    this.setHitForMiss(key, true, !FAILURES.has(reason))
  }

  /** Whether this process may render. The lock is given up when the render is released. */
  async lock(pending: PendingRender): Promise<boolean> {
    const { store, settings } = this.#core
    if (!store.lock || settings.maxWait === 0) return true
    const unlock = await store.lock(pending.key, settings.maxWait)
    if (unlock) pending.holdLock(unlock)
    return unlock !== undefined
  }

  #isWorthWaiting({ key }: Waiter): boolean {
    return !this.#core.hooks.isClosed && this.#core.settings.maxWait > 0 && !this.isHitForMiss(key)
  }

  #round(waiter: Waiter, result: CoalesceResult, round: number): Awaitable<CoalesceResult> {
    const { lookup } = result
    const ahead = this.#pending.get(lookup.key)
    const isOpenToVisitor = isKnownToAdmit(waiter.credential, lookup.page, ahead?.context?.render.route)
    if (isUsable(lookup) || round > MAX_ROUNDS || !isOpenToVisitor || !this.#isWorthWaiting(waiter)) return result
    if (ahead) return this.#follow(waiter, result, round, ahead)
    const pending = this.lead(waiter, lookup)
    return pending && this.#core.store.lock ? this.#claim(waiter, result, round, pending) : { ...result, pending }
  }

  #timeLeft({ arrivedAt }: Waiter): number {
    return this.#core.settings.maxWait - (performance.now() - arrivedAt)
  }

  async #follow(waiter: Waiter, result: CoalesceResult, round: number, ahead: PendingRender): Promise<CoalesceResult> {
    const { store } = this.#core
    const verdict = checkLedger(store, ahead.preview, result.lookup.stamp)
    if ((verdict instanceof Promise ? await inTime(store, verdict) : verdict) === 'invalid') {
      ahead.release()
      return this.#round(waiter, result, round)
    }
    await withDeadline(ahead.released, Math.max(1, Math.ceil(this.#timeLeft(waiter))), 'a render').catch(() => {
      // It may never end, and would then hold up everyone who comes later.
      this.setHitForMiss(waiter.key, true)
      ahead.release()
    })
    return this.#round(waiter, { lookup: await lookUp(this.#core, waiter), waited: true }, round + 1)
  }

  /** The leader in this process takes its turn among the processes. */
  async #claim(waiter: Waiter, result: CoalesceResult, round: number, pending: PendingRender): Promise<CoalesceResult> {
    const { store } = this.#core
    try {
      const spare = result.waited ? store.timeout : store.timeout - (performance.now() - waiter.arrivedAt)
      // Without the lock there may be a second render, which is better than a longer wait.
      const first = await inTime(store, this.#tryLock(waiter, pending, result.lookup), spare).catch(() => result.lookup)
      const lookup = first ?? (await this.#awaitOtherProcess(waiter, pending))
      if (!isUsable(lookup) && lookup.key === pending.key) return { lookup, pending, waited: result.waited || !first }
      pending.release()
      return this.#round(waiter, { lookup, waited: true }, round + 1)
    } catch (error) {
      pending.release()
      throw error
    }
  }

  /** Undefined if another process holds the lock. One may also have stored the page and unlocked since we looked. */
  async #tryLock(waiter: Waiter, pending: PendingRender, { stamp }: Lookup): Promise<Lookup | undefined> {
    return (await this.lock(pending)) ? lookUp(this.#core, waiter, stamp) : undefined
  }

  async #awaitOtherProcess(waiter: Waiter, pending: PendingRender): Promise<Lookup> {
    for (let delay = FIRST_POLL_MS; ; delay = Math.min(delay * 1.5, LAST_POLL_MS)) {
      await sleep(Math.max(1, Math.min(delay, this.#timeLeft(waiter))))
      const isFree = await this.lock(pending).catch(ignore)
      // If that render stored nothing, the processes that waited for it go on in parallel rather than in a queue.
      pending.unlock()
      const lookup = await lookUp(this.#core, waiter)
      if (isUsable(lookup) || lookup.key !== pending.key || isFree !== false) return lookup
      if (this.#timeLeft(waiter) <= 0) return lookup
    }
  }
}

/** What is known of a page before it has been built, which is enough to ask the ledger about it. */
export function previewOf({ key, identity }: LookupKey, made: Dependencies | undefined, stamp: Stamp): Checkable {
  const [tags, fragments] = [[...(made?.tags ?? [])], [...(made?.fragments ?? [])]]
  return { key, baseKey: key, identity, vary: {}, stamp, tags, fragments }
}

/** A render under way, for which others may wait. */
export class PendingRender {
  readonly key: string
  /** The render's own, once it has begun. */
  context: Context | undefined
  readonly #wanted: LookupKey
  readonly #stamp: Stamp
  readonly #all: Map<string, PendingRender>
  #released: Promise<void> | undefined
  #resolve: (() => void) | undefined
  #unlock: (() => void) | undefined

  constructor(key: string, wanted: LookupKey, stamp: Stamp, all: Map<string, PendingRender>) {
    this.key = key
    this.#wanted = wanted
    this.#stamp = stamp
    this.#all = all
  }

  /** What is known of the coming page, to check whether it has been invalidated already. */
  get preview(): Checkable {
    return { ...previewOf(this.#wanted, this.context?.dependencies, this.#stamp), key: this.key }
  }

  get released(): Promise<void> {
    this.#released ??= this.#isPending ? new Promise((resolve) => (this.#resolve = resolve)) : Promise.resolve()
    return this.#released
  }

  /** Takes charge of the lock that keeps other processes from rendering too. */
  holdLock(unlock: () => void): void {
    this.#unlock = unlock
    if (!this.#isPending) this.unlock()
  }

  unlock(): void {
    this.#unlock?.()
    this.#unlock = undefined
  }

  release(): void {
    this.unlock()
    if (this.#isPending) this.#all.delete(this.key)
    this.#resolve?.()
  }

  get #isPending(): boolean {
    return this.#all.get(this.key) === this
  }
}
