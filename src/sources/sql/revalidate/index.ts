import { performance } from 'node:perf_hooks'
import { LRUCache } from 'lru-cache'
import type { Core, Revalidator } from '../../../core/core.ts'
import { checkLedger } from '../../../invalidation/check.ts'
import type { Stamp } from '../../../model/ledger.ts'
import type { PageSummary } from '../../../model/page.ts'
import type { RevalidationFailure, RevalidationOutcome } from '../../../model/revalidation.ts'
import { type Awaitable, outsideRequest, withDeadline } from '../../../support/awaitable.ts'
import { digest } from '../../../support/bytes.ts'
import type { Context } from '../../../tracking/context.ts'
import type { SourceHost } from '../../host.ts'
import { BorrowError } from '../borrow.ts'
import { sqlTags } from '../tags.ts'
import { readsReached } from './ledger.ts'
import { type Answered, type KeptRead, keep, weigh } from './reads.ts'
import { flawOf } from './statements.ts'
import { hashRows } from './values.ts'

/** The longest that a request waits for a check, or half the store's timeout if that is less. */
const WAIT_MS = 100
/** A read that takes longer is slow. */
const READ_LIMIT_MS = 50
const ROOM_BYTES = 32 * 1024 * 1024
const MAX_READS = 200
/** A read that was slow, or has differed this many times in a row, is passed over for the next `RESTED_CHECKS`. */
const MAX_DIFFERENCES = 8
const RESTED_CHECKS = 16

/** What one render read. */
interface Render {
  reads: KeptRead[]
  /** Once there is one, its page is never revalidated. */
  failure?: RevalidationFailure | undefined
}

interface StoredRender extends Render {
  id: string
  /** The latest stamp at which its page was found valid. A store's copies of the page do not all keep that. */
  checked: Stamp
  checking?: Promise<void> | undefined
}

/** Tells a page from other renders under its key. */
const idOf = ({ stamp, lifetime, renderTime }: PageSummary): string =>
  [stamp.epoch, stamp.revision, lifetime.cachedAt, renderTime].join()

/** Remembers the reads of one cache's pages, and runs them again to tell whether a write has changed a page. */
class ReadChecker implements Revalidator {
  /** The trackers that have the option. */
  readonly hosts = new Set<SourceHost>()
  readonly #core: Core
  /** By request. */
  readonly #rendering = new WeakMap<object, Render>()
  readonly #stored = new LRUCache<string, StoredRender>({
    maxSize: ROOM_BYTES,
    sizeCalculation: ({ reads }, key) => reads.reduce((sum, read) => sum + weigh(read), 300 + 2 * key.length),
  })
  readonly #history = new LRUCache<string, { differences: number; rests: number }>({ max: 5000 })

  constructor(core: Core) {
    this.#core = core
  }

  noteRead(host: SourceHost, { render: { exchange }, part }: Context, read: Answered): void {
    if (!exchange || (part && part.fragment === undefined)) return
    const render = this.#rendering.get(exchange.req) ?? { reads: [] }
    this.#rendering.set(exchange.req, render)
    if (render.failure) return
    const kept = this.hosts.has(host) && render.reads.length < MAX_READS ? keep(read, host.isIgnored) : 'unknown-reads'
    if (typeof kept === 'string') fail(render, kept)
    else render.reads.push(kept)
  }

  readonly noteStored = (page: PageSummary, request?: { exchange: { req: object } }): void => {
    const render = request && this.#rendering.get(request.exchange.req)
    if (!render) return void this.#stored.delete(page.key)
    const stored = { reads: [...render.reads], failure: render.failure, id: idOf(page), checked: page.stamp }
    if (page.fragments.length > 0) fail(stored, 'fragment')
    this.#stored.set(page.key, stored)
  }

  mayRevalidate(page: PageSummary): boolean {
    const render = this.#stored.peek(page.key)
    return render?.id === idOf(page) && !render.failure && this.#core.settings.now() < page.lifetime.staleAt
  }

  revalidate(page: PageSummary, stamp: Stamp): Awaitable<RevalidationOutcome | 'valid' | undefined> {
    if (!page.tags.some((tag) => tag.startsWith(sqlTags.prefix))) return undefined
    const render = this.#stored.get(page.key)
    if (render?.id !== idOf(page)) return 'unknown-reads'
    if (render.failure) return render.failure
    const waitMs = Math.min(WAIT_MS, this.#core.store.timeout / 2)
    const outcome = outsideRequest(() => this.#catchUp(page, render, stamp))
    return withDeadline(outcome, waitMs, 'a check').catch(() => fail(render, 'no-connection'))
  }

  /** A check that is under way is shared. It may have begun before the latest write, so the ledger is asked again after it. */
  async #catchUp(page: PageSummary, render: StoredRender, stamp: Stamp): Promise<RevalidationOutcome | 'valid'> {
    for (let outcome: 'valid' | 'revalidated' = 'valid'; !render.failure; outcome = 'revalidated') {
      if (render.checked.revision > (page.checked ?? page.stamp).revision) {
        page.checked = render.checked
        if ((await checkLedger(this.#core.store, page, stamp)) === 'valid') return outcome
      } else if (render.checked.epoch === stamp.epoch && render.checked.revision >= stamp.revision) return outcome
      render.checking ??= this.#check(page, render, stamp).finally(() => (render.checking = undefined))
      await render.checking
    }
    return render.failure
  }

  /** `stamp` is from before the reads, so a write that overlaps them invalidates the page again. */
  async #check(page: PageSummary, render: StoredRender, stamp: Stamp): Promise<void> {
    const since = page.checked ?? page.stamp
    const reached = await readsReached(this.#core.store, page, render.reads, since, stamp)
    if (!reached || since.epoch !== stamp.epoch) return void fail(render, 'not-a-write')
    for (const read of render.reads) {
      const flaw = vet(read)
      if (flaw) return void fail(render, flaw)
    }
    for (const read of reached) {
      const failure = render.failure ?? (await this.#compare(read, () => !render.failure))
      if (failure) return void fail(render, failure)
    }
    render.checked = stamp
  }

  async #compare(read: KeptRead, isWanted: () => boolean): Promise<RevalidationFailure | undefined> {
    const id = digest(read.sql + hashRows([[read.params]], []))
    const history = this.#history.get(id) ?? { differences: 0, rests: 0 }
    if (history.rests-- > 0) return 'not-worthwhile'
    const startedAt = performance.now()
    let failure: RevalidationFailure | undefined
    let isSlow: boolean
    try {
      const rows = read.repeat(READ_LIMIT_MS, isWanted)
      // Only a synchronous driver has run it by now, and nothing can stop one of those.
      isSlow = performance.now() - startedAt > READ_LIMIT_MS
      failure = hashRows(await rows, read.masked) === read.hash ? undefined : 'changed'
    } catch (error) {
      isSlow = error instanceof BorrowError && error.kind === 'too-slow'
      if (!isSlow) return error instanceof BorrowError ? 'no-connection' : 'statement'
      failure = 'not-worthwhile'
    }
    const differences = failure ? history.differences + 1 : 0
    this.#history.set(id, { differences, rests: isSlow || differences >= MAX_DIFFERENCES ? RESTED_CHECKS : 0 })
    return failure
  }
}

function fail(render: Render, failure: RevalidationFailure): RevalidationFailure {
  render.reads = []
  render.failure ??= failure
  return render.failure
}

/** The text is looked into at the first check, so that a miss does not pay for that. */
function vet(read: KeptRead): RevalidationFailure | undefined {
  if (read.isVetted) return undefined
  const database = read.database.deref()
  const flaw = database?.catalog ? flawOf(read.sql, read.params, database.dialect, database.catalog) : 'statement'
  read.isVetted = !flaw
  return flaw
}

/** A cache has one for all its drivers, since a page may read through several. */
export function checkerOf({ core: { hooks } }: SourceHost): ReadChecker | undefined {
  return hooks.revalidator instanceof ReadChecker ? hooks.revalidator : undefined
}

/** Revalidates the pages that read through this tracker, until it is closed. */
export function startRevalidating(host: SourceHost): void {
  const { hooks } = host.core
  const checker = checkerOf(host) ?? new ReadChecker(host.core)
  checker.hosts.add(host)
  hooks.revalidator = checker
  hooks.stored.add(checker.noteStored)
  host.onClose(() => {
    checker.hosts.delete(host)
    if (checker.hosts.size > 0) return
    hooks.revalidator = undefined
    hooks.stored.delete(checker.noteStored)
  })
}
