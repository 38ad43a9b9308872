import type { IncomingMessage } from 'node:http'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'
import { replayOf } from '../core/background.ts'
import type { Core } from '../core/core.ts'
import type { CacheRequest } from '../core/policy/classify.ts'
import { usabilityOf } from '../core/policy/usability.ts'
import type { Runtime } from '../core/runtime.ts'
import { inputsToRepeat } from '../core/variants.ts'
import { joinTarget } from '../http/url.ts'
import { checkLedger } from '../invalidation/check.ts'
import type { Invalidator } from '../invalidation/invalidator.ts'
import { planForgetFragment, planReplaced } from '../invalidation/plan.ts'
import type { DriftEvent } from '../model/audit.ts'
import { ANY_ORIGIN, baseKeyOf, FRAGMENT, inputsOf, isInput } from '../model/key.ts'
import { isSameRender, makeIndex, type Page, type PageSummary, renderIdOf } from '../model/page.ts'
import { readEntry } from '../model/store.ts'
import { type Entrance, entranceOf, isReplayed, type Replay } from '../node/loopback.ts'
import { ignore, outsideRequest } from '../support/awaitable.ts'
import { digest } from '../support/bytes.ts'
import type { Popularity } from '../warm/popularity.ts'
import { changedPart, contentOf } from './content.ts'
import { Examination, type Finding, type Incomparable } from './examine.ts'

/** Between the end of one sampled audit and the start of the next. */
const PAUSE_MS = 1000
const MAX_VOLATILE = 10_000

/** `ended`: the page was invalidated, expired or replaced before the audit was done. */
export type Outcome = DriftEvent | Incomparable | 'same' | 'ended'

const idOf = (page: Page): string => digest(`${renderIdOf(page)} ${page.key}`)

/** Compares stored pages with new renders, one page at a time, and acts on what it finds. */
export class Auditor {
  /** The first listener that `wrap()` made, which is a way in before any request has come. */
  wrapped: Entrance | undefined
  readonly #runtime: Runtime
  readonly #popularity: Popularity
  readonly #invalidator: Invalidator
  /** The pages that have been reported and kept. */
  readonly #volatile = new LRUCache<string, true>({ maxSize: MAX_VOLATILE, sizeCalculation: () => 1 })
  #queue: Promise<unknown> = Promise.resolve()
  #queued = 0
  #firstEntrance: Entrance | undefined
  #lastEnded = Number.NEGATIVE_INFINITY

  constructor(runtime: Runtime, popularity: Popularity, invalidator: Invalidator) {
    this.#runtime = runtime
    this.#popularity = popularity
    this.#invalidator = invalidator
    const share = runtime.settings.audit
    if (share > 0)
      runtime.hooks.served.add(
        (page, request, isStale) => Math.random() < share && !isStale && this.#sample(page, request),
      )
  }

  /** A way into the app, for pages that nobody has asked this process for: the most visited page's, if there is one. */
  get entrance(): Entrance | undefined {
    return this.#popularity.ranked().find(({ replay }) => replay)?.replay ?? this.#firstEntrance ?? this.wrapped
  }

  /** Remembers the first request that came through the app's server. */
  noteRequest(req: IncomingMessage): void {
    if (!this.#firstEntrance && !isReplayed(req)) this.#firstEntrance = entranceOf(req)
  }

  /** Renders the page for each of `visitors`. The request that it was made for tells a change from a visitor's input. */
  check(page: Page, visitors: readonly Replay[]): Promise<Outcome> {
    this.#queued++
    const outcome = this.#queue
      .then(() => this.#check(page, visitors))
      .finally(() => {
        this.#queued--
        this.#lastEnded = this.#runtime.settings.now()
      })
    this.#queue = outcome.catch(ignore)
    return outcome
  }

  #sample(page: Page, request: CacheRequest): void {
    const { settings, reporter } = this.#runtime
    if (this.#queued > 0 || Math.abs(settings.now() - this.#lastEnded) < PAUSE_MS) return
    const { method, credential, identity, isBackground } = request
    if (isBackground || method !== 'GET' || credential || identity.user !== undefined) return
    // No render made a page that was `put`, and the `key` option may give a page to URLs that render otherwise.
    if (!page.place || joinTarget(identity) !== joinTarget(page.identity) || this.#volatile.get(idOf(page))) return
    const visitor = replayOf(settings, request, inputsToRepeat(page.vary))
    if (visitor) outsideRequest(() => this.check(page, [visitor]).catch((error) => reporter.error(error)))
  }

  async #check(page: Page, visitors: readonly Replay[]): Promise<Outcome> {
    const runtime = this.#runtime
    // The visitor's response leaves first.
    await nextTurn()
    if (runtime.hooks.isClosed) return 'ended'
    const baseline = this.#popularity.replayFor(page.key)
    const isForSameUrl = baseline?.target === visitors[0]?.target
    const finding = await new Examination(runtime, page).run(visitors, isForSameUrl ? baseline : undefined)
    if (!finding) return 'same'
    if (!(await this.#isCurrent(page))) return 'ended'
    if ('reason' in finding) return finding

    const { kind, input, excerpt } = finding
    const drift = { url: joinTarget(page.identity), kind, input, excerpt }
    if (kind === 'volatile') {
      if (this.#volatile.has(idOf(page))) return drift
      this.#volatile.set(idOf(page), true)
    } else await drop(runtime, this.#invalidator, page, finding)
    runtime.reporter.drifted({ ...drift })
    return drift
  }

  async #isCurrent(page: Page): Promise<boolean> {
    const runtime = this.#runtime
    const { store, hooks } = runtime
    if (hooks.isClosed || !isSameRender((await readEntry(store, page.key)) ?? store.peek(page.key), page)) return false
    return isStillFresh(runtime, page)
  }
}

/** Whether nothing that the cache can see has changed a page since it was last checked. */
export async function isStillFresh(core: Core, page: PageSummary): Promise<boolean> {
  // A stamp past every other has the ledger itself read, whatever `maxLag` allows.
  const verdict = await checkLedger(core.store, page, { ...page.stamp, revision: Number.POSITIVE_INFINITY })
  core.files.endTurn()
  return usabilityOf(core, page, verdict).use === 'fresh'
}

/** Ends a page in every process, with the fragments that would bring its text back. */
async function drop(runtime: Runtime, invalidator: Invalidator, page: Page, finding: Finding): Promise<void> {
  const { input } = finding
  for (const key of page.fragments) {
    if (await mayHoldChange(runtime, key, finding)) await invalidator.apply(planForgetFragment(key))
  }
  if (input !== undefined) await varyOn(runtime, page, `above:${input}`)
  await invalidator.apply(planReplaced(joinTarget(page.identity), [input === undefined ? page.key : page.baseKey]))
}

/** A fragment takes every page that holds it along, so one that is seen to lie outside the change is spared. */
async function mayHoldChange({ store, settings }: Runtime, customKey: string, finding: Finding): Promise<boolean> {
  const { stored, rendered } = finding
  // Only the status is known of such a render.
  if (rendered.body.length === 0) return false
  const identity = { origin: ANY_ORIGIN, method: FRAGMENT, path: '', query: '', customKey, version: settings.version }
  const fragment = await readEntry(store, baseKeyOf(identity))
  if (fragment?.kind !== 'page') return true
  const { body } = contentOf(fragment, settings.maxBodySize)
  return !stored.body.includes(body) || changedPart(stored.body, rendered.body, body.length).includes(body)
}

/** An index with no pages yet tells the other processes, one of which may be the next to render the URL. */
async function varyOn({ store, settings, foundInputs }: Runtime, page: Page, input: string): Promise<void> {
  const { baseKey, vary, lifetime } = page
  const found = [...new Set([...(foundInputs.get(baseKey) ?? []), input])]
  foundInputs.set(baseKey, found)
  const inputs = [...new Set([...inputsOf(vary), ...found])].sort()
  const fields = [...Object.keys(vary).filter((field) => !isInput(field)), ...inputs]
  await store.set(makeIndex(baseKey, fields, [], lifetime.deleteAt), Math.max(1, lifetime.deleteAt - settings.now()))
}
