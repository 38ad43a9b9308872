import { holdUntil } from '../node/intercept.ts'
import { type Awaitable, attempt } from '../support/awaitable.ts'
import { shared } from '../support/shared.ts'
import type { Context } from '../tracking/context.ts'
import { storage } from '../tracking/storage.ts'
import { type Read, refuse, type SourceHost } from './host.ts'
import type { Instrumentation } from './instrumentation.ts'
import type { IsIgnored } from './options.ts'
import { type Stamps, Transaction, type TransactionState } from './transaction.ts'

/** The requests for which a library may make calls from another request's context, each with how many it waits for. */
export const batchedContexts = shared('sources.batchedContexts', () => new Map<Context, number>())

/** What a write reaches. */
export interface Write {
  /** The tags to invalidate once it is committed. Each cache has its own `ignore`. */
  tags(isIgnored: IsIgnored, host: SourceHost): readonly string[]
  /** What it sets, as `ignore` takes it: `posts.views` or `sessions`. */
  readonly names: readonly string[]
}

/** One call of a tracked library. It is made in the async context of the code that asked, before anything is sent. */
export class Operation {
  readonly #instrumentation: Instrumentation
  readonly #context = storage.getStore() as Context | undefined
  readonly #readers: readonly Context[]
  readonly #stamps: Stamps

  constructor(instrumentation: Instrumentation) {
    const own = this.#context ? [this.#context] : []
    this.#instrumentation = instrumentation
    this.#readers = batchedContexts.size === 0 ? own : [...own, ...batchedContexts.keys()]
    this.#stamps = instrumentation.hosts.map(({ core: { store } }) => [store, store.lastStamp()])
  }

  /** Whether any page or fragment may show its result. */
  get hasReaders(): boolean {
    return this.#readers.length > 0
  }

  /** Whether one of those may be stored, so that it is worth working out narrow tags. */
  get mayBeStored(): boolean {
    return this.#readers.some(({ part, render }) => part !== undefined || !render.owner?.isBypass)
  }

  /** Whether a cache wants to hear of `readAtStartUp`. */
  get isAtStartUp(): boolean {
    return this.#instrumentation.hosts.some(({ startUpReads }) => startUpReads?.isStarting)
  }

  /** Notes that it returned records before the first request. Reads with one `id` count once, and `tags` is called later. */
  readAtStartUp(id: string, tags: () => readonly string[]): void {
    for (const { startUpReads } of this.#instrumentation.hosts) startUpReads?.noteRead(id, tags)
  }

  /** The response of the request that asked. */
  get response(): { writableEnded: boolean } | undefined {
    return this.#context?.render.exchange?.res
  }

  /** Whether its own request began this transaction. */
  began(transaction: Transaction): boolean {
    return this.#context !== undefined && transaction.beganIn(this.#context.render)
  }

  /** A transaction that began with this call. One that began without being asked for belongs to no request. */
  begin({ isImplicit = false } = {}): Transaction {
    return new Transaction(this.#stamps, isImplicit ? undefined : this.#context?.render)
  }

  /** Makes the pages that are being rendered for its caller depend on what it read. */
  read(read: Read, transaction?: Transaction): void {
    this.eachReader((host, context) => {
      host.noteRead(context, read)
      transaction?.noteRead(host, context, read.tags)
    })
  }

  /** Keeps those pages from being stored, since they show something else than its result. */
  fail(): void {
    this.eachReader((_host, { dependencies }) => dependencies.refuse({ reason: 'query-failed' }))
  }

  /** Adds what it wrote to a transaction, which invalidates it when it commits. */
  write(write: Write, transaction: Transaction): void {
    const context = this.#context
    for (const host of this.#instrumentation.hosts) {
      if (context && mayBeMutation(context) && write.tags(() => false, host).length > 0)
        refuse(context, { reason: 'mutation', note: write.names.join(', ') || undefined })
      const tags = write.tags(host.isIgnored, host)
      if (tags.length === 0) continue
      if (context && host.owns(context)) host.noteWrite(context, tags, write.names)
      if (context && mayBeMutation(context)) host.startUpReads?.noteMutation(tags)
      transaction.noteWrite(host, tags, write.names)
    }
  }

  /**
   * Tells a transaction the state in which this call has left it, and gives what the call's result must wait for, within
   * `Instrumentation.inTime`. If the store is too slow for that, the response waits instead. It does not reject.
   */
  enter(transaction: Transaction, state: TransactionState): Awaitable<void> {
    return transaction.enter(state, {
      exchange: this.#context?.render.exchange,
      holdResponse: (work) => this.holdResponse(this.#instrumentation.inTime(work)),
    })
  }

  /** Has its request's response wait, and this process's look-ups, for a write whose result is not held. */
  holdResponse(until: Promise<void> | undefined): void {
    if (!until) return
    this.#instrumentation.holdLookups()
    const res = this.#context?.render.exchange?.res
    if (res) holdUntil(res, until)
  }

  /** Runs a step of tracking. A fault of ours must cost misses, and never the app's call. */
  guard<Value>(step: () => Awaitable<Value>): Awaitable<Value | undefined> {
    return attempt<Value | undefined>(step, (error) => {
      this.fail()
      this.#instrumentation.report(error)
      this.#instrumentation.discard('every')
      return undefined
    })
  }

  /** Calls `action` for each render that may show its result, with the cache that may store that render. */
  eachReader(action: (host: SourceHost, context: Context) => void): void {
    for (const context of this.#readers)
      for (const host of this.#instrumentation.hosts) if (host.owns(context)) action(host, context)
  }
}

/** A GET may count its views and still be stored. With any other method, the write may be what the visitor asked for. */
function mayBeMutation({ render }: Context): boolean {
  const method = render.exchange?.req.method
  return method !== undefined && method !== 'GET' && method !== 'HEAD'
}
