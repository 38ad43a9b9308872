import { writeSync } from 'node:fs'
import { type LedgerChange, sizeOf } from '../../model/ledger.ts'
import { type StoreDriver, StoreError } from '../../model/store.ts'
import { attempt, ignore, retryLater, TimeoutError, withDeadline } from '../../support/awaitable.ts'
import { plainMessage, toError } from '../../support/errors.ts'
import { runAtExit } from './at-exit.ts'
import { Backlog } from './backlog.ts'
import { isMirrored } from './ledger-mirror.ts'

/** One kind of failure is reported at most this often. */
const QUIET_PERIOD_MS = 10_000
const MAX_KINDS = 20
/** For work that no visitor waits on: a scan, the backlog, or an invalidation made while the first connection is under way. */
const PATIENT_TIMEOUT_MS = 5000
/** A change gets the time limit once for each this many records. */
const RECORDS_PER_TIMEOUT = 1000
const FIRST_RETRY_MS = 100
const LAST_RETRY_MS = 1000

/** Every call to a driver passes through here, and gets a time limit, the breaker and one report for each failure. */
export class GuardedDriver {
  readonly listeners = new Set<(error: Error) => void>()
  readonly #driver: StoreDriver
  readonly #timeout: number
  readonly #backlog = new Backlog()
  readonly #reportedAt = new Map<string, number>()
  readonly #underWay = new Set<Promise<unknown>>()
  readonly #recording = new Set<LedgerChange>()
  /** Set while the breaker is open. */
  #outage: { cause: unknown } | undefined
  #hasAnswered = false
  #isClosed = false

  constructor(driver: StoreDriver, timeout: number) {
    this.#driver = driver
    this.#timeout = timeout
  }

  get isClosed(): boolean {
    return this.#isClosed
  }

  /** Throws at once while the store is out of use. */
  assertUsable(): void {
    if (this.#isClosed) throw new StoreError(`pagekeep: the ${this.#driver.kind} store is closed`)
    if (this.#outage) throw this.report(this.#outage.cause)
  }

  /** A read of the ledger. Nothing can be served without one, so any failure opens the breaker. */
  readLedger<Value>(action: () => Promise<Value>): Promise<Value> {
    return this.#call(action, this.#timeout, () => true)
  }

  /** An error here may concern one page or one shard, and only a slow store opens the breaker. */
  use<Value>(action: () => Promise<Value>): Promise<Value> {
    return this.#call(action, this.#timeout, (error) => error instanceof TimeoutError)
  }

  usePatiently<Value>(action: () => Promise<Value>): Promise<Value> {
    return this.#call(action, Math.max(this.#timeout, PATIENT_TIMEOUT_MS), () => false)
  }

  /** `close` waits for this, so that a page stored just before a shutdown is there after it. */
  track<Value>(work: Promise<Value>): Promise<Value> {
    this.#underWay.add(work)
    return work.finally(() => this.#underWay.delete(work))
  }

  /** A change that fails is kept, and holds the breaker open until it has been recorded. */
  async record(change: LedgerChange): Promise<void> {
    try {
      this.assertUsable()
      await this.track(this.#record(change, !this.#hasAnswered))
    } catch (error) {
      this.#keep(change)
      this.#openBreaker(error)
      throw error instanceof StoreError ? error : this.report(error)
    }
  }

  report(cause: unknown): StoreError {
    const message = plainMessage(cause) || toError(cause).name
    const error = new StoreError(`pagekeep: the ${this.#driver.kind} store failed: ${message}`, { cause })
    const now = performance.now()
    for (const [kind, at] of this.#reportedAt) if (now - at >= QUIET_PERIOD_MS) this.#reportedAt.delete(kind)
    if (!this.#reportedAt.has(message) && this.#reportedAt.size < MAX_KINDS) {
      this.#reportedAt.set(message, now)
      for (const listener of this.listeners) listener(error)
    }
    return error
  }

  async close(): Promise<void> {
    this.#isClosed = true
    await Promise.allSettled(this.#underWay)
    await this.#flush().catch((error) => this.report(error))
    runAtExit(this.#rescue, false)
    await this.#limit(() => this.#driver.close(), Math.max(this.#timeout, PATIENT_TIMEOUT_MS)).catch((error) =>
      this.report(error),
    )
  }

  async #call<Value>(
    action: () => Promise<Value>,
    timeout: number,
    opens: (error: unknown) => boolean,
  ): Promise<Value> {
    this.assertUsable()
    try {
      return await this.#limit(action, timeout)
    } catch (error) {
      if (opens(error)) this.#openBreaker(error)
      throw this.report(error)
    }
  }

  async #limit<Value>(action: () => Promise<Value>, timeout: number): Promise<Value> {
    const value = await withDeadline(Promise.resolve(action()), timeout, 'an answer')
    this.#hasAnswered = true
    return value
  }

  async #record(change: LedgerChange, isPatient: boolean): Promise<void> {
    const timeout = this.#timeout * Math.max(1, Math.ceil(sizeOf(change) / RECORDS_PER_TIMEOUT))
    this.#recording.add(change)
    runAtExit(this.#rescue, true)
    try {
      await this.#limit(() => this.#driver.record(change), isPatient ? Math.max(timeout, PATIENT_TIMEOUT_MS) : timeout)
    } finally {
      this.#recording.delete(change)
      runAtExit(this.#rescue, this.#recording.size > 0 || !this.#backlog.isEmpty)
    }
  }

  #keep(change: LedgerChange): void {
    this.#backlog.add(change)
    runAtExit(this.#rescue, !this.#isClosed)
  }

  /**
   * Records or reports the changes that are unrecorded at exit. A script that writes through a synchronous database driver
   * and then exits, or throws, has nothing to wait for. Other processes would serve the old pages, and nobody would know.
   */
  readonly #rescue = (): void => {
    const driver = this.#driver
    const warning = `pagekeep: the process is ending before the ${driver.kind} store has recorded its invalidations, so old pages may be served. Before a script exits, await cache.close().\n`
    // A process warning would come on the next tick, and there is none. If nobody is reading, the write fails.
    const warn = (): unknown => attempt<unknown>(() => writeSync(2, warning), ignore)
    const changes = [...this.#recording, ...[this.#backlog.take() ?? []].flat()]
    if (isMirrored(driver) && driver.recordNow) attempt(() => driver.recordNow?.(changes), warn)
    else warn()
  }

  /** Keeps requests away from a failing store. Only a background probe tries it meanwhile, so no visitor waits to find out. */
  #openBreaker(cause: unknown): void {
    if (this.#outage) return
    this.#outage = { cause }
    retryLater(() => this.#probe(), FIRST_RETRY_MS, LAST_RETRY_MS)
  }

  async #probe(): Promise<void> {
    if (this.#isClosed) return
    try {
      await this.#limit(() => this.#driver.head(), this.#timeout)
      await this.#flush()
    } catch (cause) {
      this.#outage = { cause }
      throw cause
    }
  }

  /** Records the backlog, and closes the breaker in the same tick in which it finds nothing left. */
  async #flush(): Promise<void> {
    for (let change = this.#backlog.take(); change; change = this.#backlog.take()) {
      try {
        await this.#record(change, !this.#isClosed)
      } catch (error) {
        this.#keep(change)
        throw error
      }
    }
    this.#outage = undefined
  }
}
