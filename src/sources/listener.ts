import { clearTimeout, setTimeout } from 'node:timers'
import { ignore, inBatches, outsideRequest, withDeadline } from '../support/awaitable.ts'
import { plainMessage } from '../support/errors.ts'
import type { SourceHost } from './host.ts'
import { WriteSet } from './write-set.ts'

/** A stalled socket raises no error, so pages are served only for this long after a heartbeat that was answered. */
const LEASE_MS = 1000
const HEARTBEAT_INTERVAL_MS = 250
export const ANSWER_LIMIT_MS = 3000
export const CONNECT_LIMIT_MS = 10_000
const FIRST_RETRY_MS = 100
const LONGEST_RETRY_MS = 5000

/** One connection on which a database reports writes. */
export interface Feed {
  /** Resolves once every later write will be heard. It must settle within a limit of its own. */
  open(): Promise<void>
  /** Resolves once the writes that were committed before the call have been heard. */
  ping(): Promise<unknown>
  close(): void
}

export interface FeedEvents {
  /** `names` is what the write set, as `ignore` takes it. */
  heard(tags: readonly string[], names?: readonly string[]): void
  lost(cause?: unknown): void
}

/** Makes a feed. It must not throw. */
export type ConnectFeed = (events: FeedEvents) => Feed

/** The server is not set up to report writes, so `ready` rejects where it would otherwise wait. */
export class CannotListen extends Error {}

/** Hears of other programs' writes, and keeps pages that read the database from being served while it cannot. */
export class Listener {
  readonly #host: SourceHost
  readonly #server: string
  readonly #connect: ConnectFeed
  readonly #ready: Promise<void>
  readonly #clear: (write: Parameters<FeedEvents['heard']>) => Promise<void>
  /** Settles once all that has been heard is cleared. */
  #cleared: Promise<void> | undefined
  #markReady!: () => void
  #failReady!: (error: Error) => void
  #hasListened = false
  #isAwaited = false
  #trustedUntil = 0
  #retryDelay = FIRST_RETRY_MS
  #lastError: string | undefined
  #timer: NodeJS.Timeout | undefined
  /** Ends the present connection. */
  #drop: ((cause?: unknown) => void) | undefined

  /** `server` is what an error message calls the database. */
  constructor(host: SourceHost, server: string, connect: ConnectFeed) {
    this.#host = host
    this.#server = server
    this.#connect = connect
    this.#clear = inBatches(async (heard) => {
      const writes = new WriteSet(host.tags)
      for (const [tags, names] of heard) writes.add(tags, names)
      return host.invalidations.invalidate(writes)
    })
    this.#ready = new Promise((resolve, reject) => {
      this.#markReady = resolve
      this.#failReady = reject
    })
    this.#ready.catch(ignore)
    host.serveOnlyWhile(() => performance.now() < this.#trustedUntil)
    host.onClose(() => this.#close())
    outsideRequest(() => this.#start())
  }

  /** Only a process that has asked for this is kept alive between attempts to connect. */
  get ready(): Promise<void> {
    this.#isAwaited = true
    if (!this.#hasListened) this.#timer?.ref()
    return this.#ready
  }

  async #close(): Promise<void> {
    this.#drop?.()
    clearTimeout(this.#timer)
    this.#markReady()
    await this.#cleared
  }

  #start(): void {
    const isCurrent = (): boolean => this.#drop === drop
    const drop = (cause?: unknown): void => {
      if (!isCurrent()) return
      this.#drop = undefined
      this.#trustedUntil = 0
      feed.close()
      if (!this.#host.isClosed) this.#retry(cause)
    }
    const feed = this.#connect({ lost: drop, heard: (tags, names) => isCurrent() && this.#heard(tags, names) })
    const beat = async (): Promise<void> => {
      const sentAt = performance.now()
      await withDeadline(feed.ping(), ANSWER_LIMIT_MS, 'a heartbeat')
      await this.#cleared
      if (!isCurrent()) return
      this.#trust(sentAt + LEASE_MS)
      this.#after(HEARTBEAT_INTERVAL_MS, () => beat().catch(drop))
    }
    const begin = async (): Promise<void> => {
      await feed.open()
      if (!isCurrent()) return
      // Whatever was written before now went unheard.
      this.#heard([this.#host.tags.every])
      await beat()
    }
    this.#drop = drop
    begin().catch(drop)
  }

  #heard(tags: readonly string[], names?: readonly string[]): void {
    if (tags.length > 0) this.#cleared = this.#clear([tags, names])
  }

  #trust(until: number): void {
    this.#trustedUntil = until
    this.#retryDelay = FIRST_RETRY_MS
    this.#lastError = undefined
    this.#hasListened = true
    this.#markReady()
  }

  #retry(cause: unknown): void {
    this.#after(this.#retryDelay, () => this.#start())
    this.#retryDelay = Math.min(2 * this.#retryDelay, LONGEST_RETRY_MS)
    const message = `pagekeep: not listening to ${this.#server}, so pages that read it are not served from the cache: ${plainMessage(cause)}`
    if (message === this.#lastError) return
    this.#lastError = message
    const error = new Error(message, { cause })
    if (cause instanceof CannotListen) this.#failReady(error)
    this.#host.core.reporter.error(error)
  }

  #after(delay: number, action: () => unknown): void {
    clearTimeout(this.#timer)
    this.#timer = outsideRequest(() => setTimeout(action, delay))
    if (this.#hasListened || !this.#isAwaited) this.#timer.unref()
  }
}
