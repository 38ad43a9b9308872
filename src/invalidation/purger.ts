import { clearTimeout, setTimeout } from 'node:timers'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Reporter } from '../diagnostics/reporter.ts'
import { joinTarget } from '../http/url.ts'
import type { Store } from '../model/store.ts'
import type { InvalidationEvent, PurgeEvent } from '../model/types.ts'
import { outsideRequest, runAll, withDeadline } from '../support/awaitable.ts'
import { findMarks } from './cause.ts'
import { cdnKeysOf } from './cdn.ts'
import type { Checkable } from './check.ts'
import { eventOf } from './plan.ts'

const PURGE_TIMEOUT_MS = 30_000
/** Keys in one call, and URLs. Cloudflare takes no more. */
const MAX_PER_CALL = 100
/** This many writes in one interval are purged at once, which covers an edit that takes a few statements. */
const MAX_BURST = 5
const INTERVAL_MS = 1000

/** One event for each set of events that differ only in their tags and URLs. */
function merge(events: readonly InvalidationEvent[]): InvalidationEvent[] {
  const merged = new Map<string, InvalidationEvent>()
  for (const { tags, urls, ...rest } of events) {
    const kind = JSON.stringify(rest)
    const event = merged.get(kind) ?? { ...rest, tags: [], urls: [] }
    for (const tag of tags) event.tags.push(tag)
    for (const url of urls) event.urls.push(url)
    merged.set(kind, event)
  }
  return [...merged.values()]
}

/** The calls that an event takes. None is left empty by the split, since an empty one means everything. */
function split(event: InvalidationEvent): PurgeEvent[] {
  const [tags, urls, keys] = [[...new Set(event.tags)], [...new Set(event.urls)], [...new Set(cdnKeysOf(event))]]
  return Array.from({ length: Math.ceil(Math.max(1, urls.length, keys.length) / MAX_PER_CALL) }, (_, call) => {
    const part = (list: string[]): string[] => list.slice(call * MAX_PER_CALL, (call + 1) * MAX_PER_CALL)
    return { ...event, tags: part(tags), urls: part(urls), keys: part(keys) }
  })
}

/** Calls the app's `cdn.purge`, within a CDN's limits on the size and rate of purges. */
export class Purger {
  readonly #purge: (event: PurgeEvent) => unknown
  readonly #store: Store
  readonly #reporter: Reporter
  /** The purges of this turn of the event loop. */
  #batch: { events: InvalidationEvent[]; sent: Promise<void> } | undefined
  /** The purges that wait for the end of the interval. */
  #delayed: InvalidationEvent[] = []
  #interval: NodeJS.Timeout | undefined
  #burstLeft = MAX_BURST
  /** Work that no caller awaits. */
  readonly #background = new Set<Promise<unknown>>()
  #isClosed = false

  constructor(purge: (event: PurgeEvent) => unknown, store: Store, reporter: Reporter) {
    this.#purge = purge
    this.#store = store
    this.#reporter = reporter
  }

  /** Purges now, together with any others of this turn. Rejects if one of their calls fails. */
  purge(event: InvalidationEvent): Promise<void> {
    const events: InvalidationEvent[] = []
    this.#batch ??= {
      events,
      sent: outsideRequest(async () => {
        await nextTurn()
        this.#batch = undefined
        await this.#send(events)
      }),
    }
    this.#batch.events.push(event)
    return this.#batch.sent
  }

  /** Purges for a write. Past a burst of them the purge is delayed, and the writer does not wait for it. */
  purgeForWrite(event: InvalidationEvent): Promise<void> | void {
    if (this.#isClosed) return this.purge(event)
    if (this.#burstLeft === 0) return this.#delay(event)
    this.#burstLeft--
    this.#startInterval()
    return this.purge(event)
  }

  /**
   * Purges a page that has been sent, if any process invalidated it during its render. The first purge may have reached
   * the CDN before the page did. This one is delayed, so that it comes after the page.
   */
  purgeIfOvertaken(page: Checkable): void {
    if (this.#isClosed) return
    this.#inBackground(async () => {
      // A stamp past every other has the ledger itself read, whatever `maxLag` allows.
      const marks = await findMarks(this.#store, page, { ...page.stamp, revision: Number.POSITIVE_INFINITY })
      if (marks.length > 0) this.#delay(eventOf({ urls: [joinTarget(page.identity)] }))
      for (const { kind, subject } of marks.map(({ cause }) => cause)) {
        if (subject === undefined) continue
        if (kind === 'fragment') this.#delay(eventOf({ fragment: subject }))
        else if (kind === 'tag' || kind === 'sourceTag') this.#delay(eventOf({ tags: [subject] }))
      }
    })
  }

  /** Sends what was delayed, and waits for it. */
  async close(): Promise<void> {
    this.#isClosed = true
    await Promise.all(this.#background)
    clearTimeout(this.#interval)
    await this.#send(this.#delayed.splice(0)).catch((error) => this.#reporter.error(error))
  }

  /** The timer then keeps the process alive, so that a script which ends by itself still purges. */
  #delay(event: InvalidationEvent): void {
    this.#delayed.push(event)
    this.#startInterval().ref()
  }

  #startInterval(): NodeJS.Timeout {
    this.#interval ??= outsideRequest(() => setTimeout(() => this.#endInterval(), INTERVAL_MS).unref())
    return this.#interval
  }

  /** Writes that keep coming get no new burst, and so cause one purge in each interval. */
  #endInterval(): void {
    if (this.#isClosed) return
    const events = this.#delayed.splice(0)
    this.#interval = undefined
    if (this.#burstLeft === 0 && events.length > 0) this.#startInterval()
    else this.#burstLeft = MAX_BURST
    this.#inBackground(() => this.#send(events))
  }

  #inBackground(work: () => Promise<void>): void {
    const done: Promise<unknown> = outsideRequest(work)
      .catch((error) => this.#reporter.error(error))
      .then(() => this.#background.delete(done))
    this.#background.add(done)
  }

  /** Makes the calls one at a time, and all of them even if one fails. */
  async #send(events: readonly InvalidationEvent[]): Promise<void> {
    const purge = this.#purge
    const calls = merge(events).flatMap(split)
    return runAll(
      calls.map((call) => () => withDeadline(Promise.resolve(purge(call)), PURGE_TIMEOUT_MS, 'the CDN purge')),
    )
  }
}
