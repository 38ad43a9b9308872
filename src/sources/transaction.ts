import type { Stamp } from '../model/ledger.ts'
import { collectionTagOf } from '../model/source-tags.ts'
import type { Store } from '../model/store.ts'
import { type Awaitable, allOf } from '../support/awaitable.ts'
import type { Context } from '../tracking/context.ts'
import type { RenderState } from '../tracking/render-state.ts'
import type { SourceHost } from './host.ts'
import type { Writer } from './invalidations.ts'
import { WriteSet } from './write-set.ts'

/** Where each store's ledger stood, as far as this process knew. */
export type Stamps = readonly (readonly [Store, Stamp | undefined])[]

/**
 * What is known of a transaction after one of its statements. Each state but `open` and `rolled-back` invalidates what it
 * has written. Only `committed` and `rolled-back` end it.
 *
 * - `partly-committed`: some of its writes may be visible already, and the rest may be committed later.
 * - `in-doubt`: the server has not answered, so its writes may be committed at any time.
 */
export type TransactionState = 'open' | 'partly-committed' | 'in-doubt' | 'committed' | 'rolled-back'

/**
 * The tags of the collections that pages have read in a transaction which their request did not begin, as when a test runs
 * inside one. The next request may be in such a transaction too, where it would see uncommitted writes.
 */
const readAcrossRequests = new WeakMap<SourceHost, Set<string>>()

/** Owns the stamp at which a transaction began, and what it has written. A write outside any is a transaction by itself. */
export class Transaction {
  readonly #stamps: Stamps
  /** It is weak because a connection may keep a transaction for long after its request. */
  readonly #beganIn: WeakRef<RenderState> | undefined
  readonly #writes = new Map<SourceHost, WriteSet>()
  /** The caches that must hear of its latest write without waiting for the commit. */
  readonly #urgent = new Set<SourceHost>()

  constructor(stamps: Stamps, beganIn: RenderState | undefined) {
    this.#stamps = stamps
    this.#beganIn = beganIn && new WeakRef(beganIn)
  }

  get hasWrites(): boolean {
    return this.#writes.size > 0
  }

  beganIn(render: RenderState): boolean {
    return this.#beganIn?.deref() === render
  }

  /** A read may see the data as it was when the transaction began, so the render is dated from then. */
  noteRead(host: SourceHost, { render, dependencies }: Context, tags: readonly string[]): void {
    const writes = this.#writes.get(host)
    // What it has written may be rolled back, which invalidates nothing.
    if (writes && tags.some((tag) => writes.reaches(tag))) dependencies.refuse({ reason: 'invalidated' })
    if (tags.length === 0 || this.beganIn(render)) return
    const { store } = host.core
    dependencies.backdate(store, this.#stamps.find(([each]) => each === store)?.[1])
    const collections = readAcrossRequests.get(host) ?? new Set()
    for (const tag of tags) collections.add(collectionTagOf(tag))
    readAcrossRequests.set(host, collections)
  }

  noteWrite(host: SourceHost, tags: readonly string[], names: readonly string[]): void {
    const writes = (this.#writes.get(host) ?? new WriteSet(host.tags)).add(tags, names)
    this.#writes.set(host, writes)
    const collections = readAcrossRequests.get(host)
    if (!collections) return
    const isRead = (tag: string): boolean => tag === host.tags.every || collections.has(collectionTagOf(tag))
    if (collections.has(host.tags.any) || tags.some(isRead)) this.#urgent.add(host)
  }

  /** Invalidates what this state calls for. A source calls it through `Operation.enter`. It does not reject. */
  enter(state: TransactionState, writer: Writer): Awaitable<void> {
    const isDue = (host: SourceHost): boolean => (state === 'open' ? this.#urgent.has(host) : state !== 'rolled-back')
    const due = [...this.#writes].filter(([host]) => isDue(host) && !host.isClosed)
    this.#urgent.clear()
    const isUncertain = state === 'in-doubt'
    return allOf(due.map(([host, writes]) => host.invalidations.invalidate(writes, { ...writer, isUncertain })))
  }
}
