import type { Core } from '../core/core.ts'
import type { Internals } from '../internals.ts'
import type { Bound } from '../model/bounds.ts'
import type { PageSummary } from '../model/page.ts'
import type { Reason } from '../model/reasons.ts'
import { collectionTagOf, SourceTags } from '../model/source-tags.ts'
import { noEffect } from '../options/mistakes.ts'
import type { Awaitable } from '../support/awaitable.ts'
import type { Context } from '../tracking/context.ts'
import type { RenderState } from '../tracking/render-state.ts'
import { EveryPage, StartUpReads } from './every-page.ts'
import { Invalidations } from './invalidations.ts'
import { DEFAULT_SETTINGS, type IsIgnored, type SourceSettings } from './options.ts'
import { WriteSet } from './write-set.ts'

/** Past this many tags, a page depends on the collections of any further records. */
const MAX_TAGS = 500
/** A longer tag gives way to its collection's. */
const MAX_TAG_LENGTH = 200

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
  readonly isIgnored: IsIgnored
  /** There is none once the app has given `everyPage`. */
  readonly startUpReads: StartUpReads | undefined
  readonly #everyPage: EveryPage
  readonly #internals: Internals
  /** Whether the app has said how far its replicas lag, even if that is not at all. */
  readonly hasReplicaLag: boolean
  readonly #settings: SourceSettings
  readonly #activity = new WeakMap<RenderState, Activity>()
  readonly #ignored = new Set<string>()
  readonly #closers: (() => Awaitable<unknown>)[] = []

  constructor(internals: Internals, name: string, given: Partial<SourceSettings>) {
    this.#internals = internals
    this.#settings = { ...DEFAULT_SETTINGS, ...given }
    this.hasReplicaLag = given.replicaLag !== undefined
    const ignored = this.#ignored
    for (const each of this.#settings.ignore) ignored.add(each.toLowerCase())
    this.name = name
    this.core = internals.core
    this.tags = new SourceTags(name)
    this.isIgnored = (collection, field) => ignored.has(collection) || ignored.has(`${collection}.${field}`)
    this.#everyPage = new EveryPage(this.tags, given.everyPage)
    this.startUpReads = given.everyPage ? undefined : new StartUpReads(this.core.reporter)
    this.invalidations = new Invalidations(internals, this.tags, this.#settings, this.isIgnored, this.#everyPage)
    this.#warnOfIgnoredEveryPage()
    this.core.hooks.closing.add(this.close)
  }

  get isClosed(): boolean {
    return !this.core.hooks.closing.has(this.close)
  }

  /** Lets a name in `ignore` or `everyPage` begin with one of these schemas or databases. Collections still go by their bare names. */
  allowQualifiers(qualifiers: readonly string[]): void {
    for (const name of this.#settings.ignore) {
      const [first = '', ...rest] = name.toLowerCase().split('.')
      if (rest.length > 0 && qualifiers.includes(first)) this.#ignored.add(rest.join('.'))
    }
    this.#everyPage.allowQualifiers(qualifiers)
    this.#warnOfIgnoredEveryPage()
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
      if (writes.reaches(given)) refuseOwnWrite(context, this.name, written)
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
    if (this.#everyPage.isReachedBy(tags) || [...reads].some((tag) => own.reaches(tag)))
      refuseOwnWrite(context, this.name, culprits)
    for (const name of culprits) written.add(name)
  }

  /** Keeps the pages that read this source from being served whenever `isAvailable` is false. With `everyPage` that is all. */
  serveOnlyWhile(isAvailable: () => boolean): void {
    const mayShowSource = ({ tags }: PageSummary): boolean =>
      !this.#everyPage.isEmpty || tags.some((tag) => tag.startsWith(this.tags.prefix))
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

  #warnOfIgnoredEveryPage(): void {
    const advice = 'It is in `ignore` too, so its writes invalidate no page. Take it out of one of the two.'
    for (const name of this.#settings.everyPage ?? []) {
      const lowerCase = name.toLowerCase()
      const isIgnored = this.#ignored.has(lowerCase) || this.#ignored.has(lowerCase.slice(lowerCase.indexOf('.') + 1))
      if (isIgnored) this.core.reporter.warn(noEffect('the option `everyPage`', name, advice))
    }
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

/** What a hole writes invalidates the page too, and the page is the one that must say why. */
function refuseOwnWrite(context: Context, source: string, names: Iterable<string>): void {
  for (let each: Context | undefined = context; each; each = each.parent)
    each.dependencies.refuse({ reason: 'own-write', note: [...names].join(', '), source })
}
