import { clearTimeout, setTimeout } from 'node:timers'
import type { Core } from '../../core/core.ts'
import { planTags } from '../../invalidation/plan.ts'
import { tableTagOf } from '../../invalidation/sql-tags.ts'
import type { Internals } from '../../internals.ts'
import { holdUntil } from '../../node/intercept.ts'
import { type Awaitable, attempt, outsideRequest } from '../../support/awaitable.ts'
import type { Context } from '../../tracking/context.ts'
import type { RenderState } from '../../tracking/render-state.ts'
import type { IsIgnored } from './types.ts'
import { WriteSet } from './write-set.ts'

/** Past this many tags, a page depends on the tables of any further rows. */
const MAX_TAGS = 500
/** A write whose outcome is unknown may be committed later, so it is cleared again after each of these. */
const WHILE_UNSURE = [1000, 5000, 15_000, 60_000]
/** A write waits this long for a CDN, or half the store's timeout if that is less. The purge then goes on without it. */
const CDN_PATIENCE = 125

export interface TrackerSettings {
  ignore: readonly string[]
  maxTtl: number
  clockTtl: number
  replicaLag: number
}

/** What one render has read and written, to tell whether it ends its own page. */
interface Activity {
  reads: Set<string>
  writes: WriteSet
  written: Set<string>
}

/** One cache's side of database tracking: reads become its pages' tags, and writes its invalidations. */
export class Tracker {
  readonly core: Core
  readonly isIgnored: IsIgnored
  readonly #internals: Internals
  readonly #settings: TrackerSettings
  readonly #activity = new WeakMap<RenderState, Activity>()
  /** What is to be cleared again, and its timer. */
  readonly #repeats = new Map<NodeJS.Timeout, readonly string[]>()
  /** Writes whose CDN purges have not ended. */
  readonly #purges = new Set<Promise<void>>()

  constructor(internals: Internals, settings: TrackerSettings) {
    const ignored = new Set(settings.ignore.map((name) => name.toLowerCase()))
    this.core = internals.core
    this.isIgnored = (table, column) => ignored.has(table) || ignored.has(`${table}.${column}`)
    this.#internals = internals
    this.#settings = settings
  }

  get timeout(): number {
    return this.core.store.timeout
  }

  /** Whether what this context renders may be stored by our cache. Another cache's page would never hear of writes. */
  owns({ services, part }: Context): boolean {
    return services === this.#internals.runtime.services || services === undefined || part?.fragment !== undefined
  }

  /** `uncommitted` is what the connection's open transaction has written. */
  read(context: Context, tags: readonly string[], usesClock: boolean, uncommitted?: WriteSet): void {
    const { dependencies } = context
    const now = this.core.settings.now()
    if (usesClock) dependencies.limitTo(now + this.#settings.clockTtl)
    if (tags.length === 0) return
    dependencies.limitDefaultTo(now + this.#settings.maxTtl)
    const { reads, writes, written } = this.#activityOf(context)
    for (const given of tags) {
      const tag = reads.size < MAX_TAGS && given.length < 200 ? given : tableTagOf(given)
      dependencies.addTag(tag)
      reads.add(tag)
      if (writes.reaches(given)) this.#refuse(context, written)
      // It may be rolled back, which clears nothing.
      else if (uncommitted?.reaches(given)) dependencies.refuse({ reason: 'invalidated' })
    }
  }

  failed({ dependencies }: Context): void {
    dependencies.refuse({ reason: 'query-failed' })
  }

  /** A render has written, whether or not that will be committed. */
  wrote(context: Context, tags: readonly string[], names: readonly string[]): void {
    const { reads, writes, written } = this.#activityOf(context)
    writes.add(tags)
    const own = new WriteSet().add(tags)
    const culprits = this.#unignored(names)
    if ([...reads].some((tag) => own.reaches(tag))) this.#refuse(context, culprits)
    for (const name of culprits) written.add(name)
  }

  /** Whether anything asks which tables and columns a write set. */
  get wantsNames(): boolean {
    return this.core.hooks.invalidating.size > 0
  }

  /** Clears what a committed write reaches. `names` are those of its `WriteSet`. It does not reject. */
  written(tags: readonly string[], names?: readonly string[], isUnsure = false): Awaitable<void> {
    const { replicaLag } = this.#settings
    for (const delay of isUnsure ? WHILE_UNSURE : []) this.#repeat(tags, names, delay + replicaLag, false)
    const apply = (purging?: () => void): Awaitable<void> =>
      attempt(
        () => this.changed(tags, names, purging),
        (error) => this.report(error),
      )
    if (!this.core.settings.cdn?.purge) return apply()
    return new Promise((resolve) => {
      const patience = Math.min(CDN_PATIENCE, this.timeout / 2)
      const purged = Promise.resolve(apply(() => setTimeout(resolve, patience).unref())).then(() => {
        this.#purges.delete(purged)
        resolve()
      })
      this.#purges.add(purged)
    })
  }

  /** `written`, for a caller who is told if the change could not be recorded. */
  changed(tags: readonly string[], names?: readonly string[], purging?: () => void): Awaitable<void> {
    if (this.#settings.replicaLag > 0) this.#repeat(tags, names, this.#settings.replicaLag, true)
    return this.#apply(tags, names, purging)
  }

  /** It does not reject. A store that fails keeps the change, and serves nothing until it has recorded it. */
  clear(tags: readonly string[], names?: readonly string[]): Awaitable<void> {
    return attempt(
      () => this.#apply(tags, names),
      (error) => this.report(error),
    )
  }

  holdResponse({ render }: Context, done: Promise<void>): void {
    if (render.exchange) holdUntil(render.exchange.res, done)
  }

  report(error: unknown): void {
    this.core.reporter.error(error)
  }

  /** What was to be cleared again is cleared now, since nobody will later. */
  async close(): Promise<void> {
    const tags = new WriteSet().add([...this.#repeats.values()].flat())
    for (const timer of this.#repeats.keys()) clearTimeout(timer)
    this.#repeats.clear()
    if (!tags.isEmpty) await this.clear(tags.list())
    await Promise.all(this.#purges)
  }

  #apply(tags: readonly string[], names: readonly string[] | undefined, purging?: () => void): Awaitable<void> {
    const plan = planTags([...tags])
    if (names) plan.written = this.#unignored(names)
    return outsideRequest(() => this.#internals.invalidator.apply(plan, purging))
  }

  #unignored(names: readonly string[]): string[] {
    return names.filter((name) => !this.isIgnored(...(name.split('.') as [string, string?])))
  }

  /** A worker that ends by itself first waits for its replicas. */
  #repeat(tags: readonly string[], names: readonly string[] | undefined, delay: number, keepsProcess: boolean): void {
    const again = (): unknown => this.#repeats.delete(timer) && this.clear(tags, names)
    const timer: NodeJS.Timeout = outsideRequest(() => setTimeout(again, delay))
    this.#repeats.set(keepsProcess ? timer : timer.unref(), tags)
  }

  #activityOf({ render }: Context): Activity {
    let activity = this.#activity.get(render)
    if (!activity) {
      activity = { reads: new Set(), writes: new WriteSet(), written: new Set() }
      this.#activity.set(render, activity)
    }
    return activity
  }

  #refuse(context: Context, names: Iterable<string>): void {
    // What a hole writes ends the page too, and the page is the one that must say why.
    for (let each: Context | undefined = context; each; each = each.parent)
      each.dependencies.refuse({ reason: 'own-write', note: [...names].join(', ') })
  }
}
