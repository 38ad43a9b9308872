import type { Core } from '../core/core.ts'
import type { Internals } from '../internals.ts'
import type { Bound } from '../model/bounds.ts'
import type { PageSummary } from '../model/page.ts'
import type { Reason, Refusal } from '../model/reasons.ts'
import { collectionTagOf, SourceTags } from '../model/source-tags.ts'
import { noEffect } from '../options/mistakes.ts'
import type { Awaitable } from '../support/awaitable.ts'
import type { Context } from '../tracking/context.ts'
import type { RenderState } from '../tracking/render-state.ts'
import { Invalidations } from './invalidations.ts'
import { DEFAULT_SETTINGS, type IsIgnored, type SourceSettings } from './options.ts'
import { StartUpReads } from './start-up-reads.ts'
import { WriteSet } from './write-set.ts'

/** Past this many tags, a page depends on the collections of any further records. */
const MAX_TAGS = 500
/** A longer tag gives way to its collection's. */
const MAX_TAG_LENGTH = 200
const ALSO_IGNORED = 'It is in `ignore` too, so its writes invalidate no page. Take it out of one of the two.'

/** What a read's result depends on. */
export interface Read {
  tags: readonly string[]
  /** Tags that fewer writes reach, for a source that has such tags. */
  narrowTags?: readonly string[] | undefined
  /** It also depends on the time, or on chance. */
  usesClock?: boolean
  /** How much longer the result itself says that it holds. */
  maxAgeMs?: number | undefined
  /** The call in words, for the explanation of a page. It must hold no secret. */
  call?: string
}

/** What one render has read and written, to tell whether it invalidates its own page. */
interface Activity {
  reads: Set<string>
  writes: WriteSet
  written: Set<string>
}

/** One cache's side of one source. Reads become the tags and bounds of its pages, and writes go to `invalidations`. */
export class SourceHost {
  readonly name: string
  readonly core: Core
  readonly tags: SourceTags
  readonly invalidations: Invalidations
  /** There is none once the app has given `everyPage`. */
  readonly startUpReads: StartUpReads | undefined
  readonly #internals: Internals
  /** Whether the app has said how far its replicas lag, even if that is not at all. */
  readonly hasReplicaLag: boolean
  readonly #settings: SourceSettings
  readonly #activity = new WeakMap<RenderState, Activity>()
  /** The schemas or databases with which a name in `ignore` or `everyPage` may begin. */
  readonly #qualifiers = new Set<string>()
  readonly #ignored = new Set<string>()
  /** The tags of the collections that the app keeps in memory, so that any page may show them unseen. */
  readonly #everyPage = new Set<string>()
  readonly #closers: (() => Awaitable<unknown>)[] = []

  constructor(internals: Internals, name: string, given: Partial<SourceSettings>) {
    this.#internals = internals
    this.#settings = { ...DEFAULT_SETTINGS, ...given }
    this.hasReplicaLag = given.replicaLag !== undefined
    this.name = name
    this.core = internals.core
    this.tags = new SourceTags(name)
    this.startUpReads = given.everyPage ? undefined : new StartUpReads(this.core.reporter)
    this.invalidations = new Invalidations(internals, this, this.#settings)
    this.allowQualifiers([])
    this.core.hooks.closing.add(this.close)
  }

  get isClosed(): boolean {
    return !this.core.hooks.closing.has(this.close)
  }

  /** Lets a name in `ignore` or `everyPage` begin with one of these schemas or databases. Collections still go by their bare names. */
  allowQualifiers(qualifiers: readonly string[]): void {
    const { ignore, everyPage = [] } = this.#settings
    for (const qualifier of qualifiers) this.#qualifiers.add(qualifier)
    for (const name of ignore.map((each) => each.toLowerCase())) {
      const [first = '', ...rest] = name.split('.')
      this.#ignored.add(name)
      if (rest.length > 0 && this.#qualifiers.has(first)) this.#ignored.add(rest.join('.'))
    }
    this.#everyPage.clear()
    for (const given of everyPage) {
      const name = given.toLowerCase()
      const [first = '', ...rest] = name.split('.')
      // `a.b` is the collection `b` if `a` is a qualifier. Otherwise it may be that, a field of `a`, or one name with a dot.
      for (const each of this.#qualifiers.has(first) ? [name, ...rest] : [name, first, ...rest])
        this.#everyPage.add(this.tags.collection(each))
      if (this.#ignored.has(name) || this.#ignored.has(rest.join('.')))
        this.core.reporter.warn(noEffect('the option `everyPage`', given, ALSO_IGNORED))
    }
  }

  readonly isIgnored: IsIgnored = (collection, field) =>
    this.#ignored.has(collection) || this.#ignored.has(`${collection}.${field}`)

  /** Whether a write that invalidates these tags may have changed a collection in `everyPage`. */
  reachesEveryPage(tags: readonly string[]): boolean {
    if (this.#everyPage.size === 0) return false
    return tags.some((tag) => tag === this.tags.every || this.#everyPage.has(collectionTagOf(tag)))
  }

  /** Whether what this context renders may be stored by our cache. Another cache's page would never hear of writes. */
  owns({ services, part }: Context): boolean {
    return services === this.#internals.runtime.services || services === undefined || part?.fragment !== undefined
  }

  noteRead(context: Context, { tags, narrowTags, usesClock, maxAgeMs, call }: Read): void {
    const { dependencies } = context
    if (usesClock) dependencies.addBound(this.#boundBy('clockTtl', 'limit'))
    if (tags.length === 0) return
    dependencies.addBound(this.#boundBy('maxTtl', 'cap', call))
    if (maxAgeMs !== undefined)
      dependencies.addBound({
        kind: 'limit',
        at: this.core.settings.now() + maxAgeMs,
        cause: { source: this.name, call },
      })
    const { reads, writes, written } = this.#activityOf(context)
    const kept = tags.map((given) => {
      const tag = reads.size < MAX_TAGS && given.length < MAX_TAG_LENGTH ? given : collectionTagOf(given)
      reads.add(tag)
      if (writes.reaches(given))
        refuse(context, { reason: 'own-write', note: [...written].join(', '), source: this.name })
      return tag
    })
    dependencies.addTags(kept, this.core.store.hasLog ? narrowTags : undefined)
  }

  /** Notes that a render has written, whether or not that will be committed. */
  noteWrite(context: Context, tags: readonly string[], names: readonly string[]): void {
    const { reads, writes, written } = this.#activityOf(context)
    writes.add(tags)
    const own = new WriteSet(this.tags).add(tags)
    const culprits = this.invalidations.unignored(names)
    if (this.reachesEveryPage(tags) || [...reads].some((tag) => own.reaches(tag)))
      refuse(context, { reason: 'own-write', note: culprits.join(', '), source: this.name })
    for (const name of culprits) written.add(name)
  }

  /** Keeps the pages that read this source from being served whenever `isAvailable` is false. With `everyPage` that is all. */
  serveOnlyWhile(isAvailable: () => boolean): void {
    const mayShowSource = ({ tags }: PageSummary): boolean =>
      this.#everyPage.size > 0 || tags.some((tag) => tag.startsWith(this.tags.prefix))
    const check = (page: PageSummary): Reason | undefined =>
      isAvailable() || !mayShowSource(page) ? undefined : 'not-listening'
    this.listen(this.core.hooks.pageChecks, check)
  }

  /** Adds a listener to one of the core's hooks, until the source is closed. */
  listen<Listener>(hook: Set<Listener>, listener: Listener): void {
    hook.add(listener)
    this.onClose(() => hook.delete(listener))
  }

  /** Closing runs these in turn, the last first. */
  onClose(closer: () => Awaitable<unknown>): void {
    this.#closers.unshift(closer)
  }

  readonly close = async (): Promise<void> => {
    if (!this.core.hooks.closing.delete(this.close)) return
    for (const closer of this.#closers) {
      const closed = closer()
      if (closed instanceof Promise) await closed
    }
    await this.invalidations.close()
  }

  #boundBy(option: 'maxTtl' | 'clockTtl', kind: Bound['kind'], call?: string): Bound {
    return { kind, at: this.core.settings.now() + this.#settings[option], cause: { source: this.name, option, call } }
  }

  #activityOf({ render }: Context): Activity {
    let activity = this.#activity.get(render)
    if (!activity) {
      activity = { reads: new Set(), writes: new WriteSet(this.tags), written: new Set() }
      this.#activity.set(render, activity)
    }
    return activity
  }
}

/** Refuses the render that wrote and those around it, since a hole's write reaches the page too, which must say why. */
export function refuse(context: Context, refusal: Refusal): void {
  for (let each: Context | undefined = context; each; each = each.parent) each.dependencies.refuse(refusal)
}
