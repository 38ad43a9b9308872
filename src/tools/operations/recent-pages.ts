import { LRUCache } from 'lru-cache'
import type { Core } from '../../core/core.ts'
import { type Cause, describeWriteEvent } from '../../invalidation/describe.ts'
import { EVERY_PAGE, hardName, namesOf } from '../../invalidation/names.ts'
import type { Plan } from '../../invalidation/plan.ts'
import { FRAGMENT } from '../../model/key.ts'
import type { Identity, Page, PageSummary } from '../../model/page.ts'
import { outsideRequest } from '../../support/awaitable.ts'
import { endingBy, findEnding, type Reached } from './ending.ts'
import type { Ending } from './operations.ts'

const MAX_BYTES = 16 * 1024 * 1024
const PAGE_OVERHEAD = 1200
const NAME_OVERHEAD = 200
/** A page with more tags is not listed under them, which would hold its render up. The ledger still explains it. */
const MAX_LISTED_TAGS = 1000
/** Once there is no room, one in this many hits on unknown pages is followed up, so that hits stay cheap. */
const SAMPLE = 256

interface Known {
  page: PageSummary
  /** Those that it was listed under. */
  names: string[]
  reached: Reached | undefined
  /** What ended the render before this one. */
  previous: Promise<Ending | undefined> | undefined
}

/** Without the body, and all else that only a hit needs. */
function summaryOf(page: PageSummary): PageSummary {
  const { body, encodings, headers, removedHeaders, dynamic, prepared, checked, ...summary } = page as Page
  return summary
}

function weigh({ page: { key, identity, tags, narrowTags = [], fragments, files }, names }: Known): number {
  const texts = [...tags, ...narrowTags, ...fragments, ...files.flatMap(({ path, hash }) => [path, hash])]
  const lists = texts.reduce((total, text) => total + text.length + 60, names.length * NAME_OVERHEAD)
  return PAGE_OVERHEAD + 3 * (key.length + identity.path.length + identity.query.length) + lists
}

function isLater({ lifetime, stamp }: PageSummary, than: PageSummary): boolean {
  return lifetime.cachedAt > than.lifetime.cachedAt || stamp.revision > than.stamp.revision
}

/** Only a source's plan has the field `written`. Any other that names a source's tag was made by hand. */
export const isWrite = (plan: Plan): boolean => 'written' in plan

const orReplaced = (ending: Ending | undefined): Ending => ending ?? endingBy([{ kind: 'replaced' }])
const unknown = (): undefined => undefined

/** The pages that this process has lately stored or served, some thousands. They outlive their place in the store. */
export class RecentPages {
  readonly #core: Core
  readonly #byName = new Map<string, Set<Known>>()
  readonly #byKey = new LRUCache<string, Known>({
    maxSize: MAX_BYTES,
    sizeCalculation: weigh,
    dispose: (known) => this.#unlist(known),
  })
  #passedOver = 0

  constructor(core: Core) {
    this.#core = core
  }

  stored(page: PageSummary): void {
    if (page.identity.method !== FRAGMENT) this.#add(page, this.#byKey.get(page.key), true)
  }

  served(page: PageSummary): void {
    const known = this.#byKey.get(page.key)
    const isWanted = known
      ? isLater(page, known.page)
      : this.#byKey.calculatedSize < MAX_BYTES / 2 || ++this.#passedOver % SAMPLE === 0
    if (isWanted) this.#add(page, known, false)
  }

  /** This page is in the store, and may have come from another process. */
  found(page: PageSummary): void {
    const known = this.#byKey.get(page.key)
    if (!known || isLater(page, known.page)) this.#add(page, known, false)
  }

  /** Notes an invalidation on the pages that it is the first to reach. Gives how many of them were fresh. */
  invalidating(plan: Plan): number {
    const { change, event } = plan
    const time = this.#core.settings.now()
    let cause: Cause | undefined
    let ended = 0
    for (const name of change.reset ? [EVERY_PAGE] : (change.names ?? []).map(hardName)) {
      for (const known of this.#byName.get(name) ?? []) {
        if (known.reached) continue
        if (isWrite(plan)) cause ??= { kind: 'write', subject: describeWriteEvent(event) }
        known.reached = { name, time, cause }
        if (time < known.page.lifetime.staleAt) ended++
      }
      // So that the next write to a busy collection does not go through them again.
      this.#byName.delete(name)
    }
    return ended
  }

  /** The audit has just dropped a page, which to the ledger looks the same as `put`. */
  dropped(isAtUrl: (identity: Identity) => boolean): void {
    for (const { page, reached } of this.#byKey.values()) {
      if (reached?.name.startsWith('k') && isAtUrl(page.identity)) reached.cause = { kind: 'audit' }
    }
  }

  /** The most recently used first. */
  pages(): PageSummary[] {
    return Array.from(this.#byKey.values(), ({ page }) => page)
  }

  endingOf(page: PageSummary): Promise<Ending | undefined> {
    return findEnding(this.#core, page, this.#byKey.peek(page.key)?.reached)
  }

  async endingBefore(page: PageSummary): Promise<Ending | undefined> {
    return this.#byKey.peek(page.key)?.previous
  }

  #add(given: PageSummary, old: Known | undefined, isOwn: boolean): void {
    const page = summaryOf(given)
    const names = page.tags.length > MAX_LISTED_TAGS ? [EVERY_PAGE] : namesOf(page, page.narrowTags)
    const known = { page, names, reached: undefined, previous: old && this.#settle(old, page, isOwn) }
    if (!this.#byKey.set(page.key, known).has(page.key)) return
    for (const name of names) this.#byName.set(name, (this.#byName.get(name) ?? new Set<Known>()).add(known))
  }

  /** It asks now, before later invalidations overwrite the marks. A store that fails has reported that itself. */
  #settle(old: Known, page: PageSummary, isOwn: boolean): Promise<Ending | undefined> {
    return outsideRequest(() =>
      findEnding(this.#core, old.page, old.reached, { page, isOwn }).then(orReplaced, unknown),
    )
  }

  #unlist(known: Known): void {
    for (const name of known.names) {
      const listed = this.#byName.get(name)
      if (listed?.delete(known) && listed.size === 0) this.#byName.delete(name)
    }
  }
}
