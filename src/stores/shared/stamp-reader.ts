import { setImmediate } from 'node:timers'
import type { Stamp } from '../../model/ledger.ts'
import { type Awaitable, ignore } from '../../support/awaitable.ts'

/**
 * Reads the ledger's stamp once for all the requests that arrived in a turn of the event loop. A read that has already
 * been sent is never joined: an invalidation may have finished since.
 */
export class StampReader {
  latest: Stamp | undefined
  readonly #read: () => Promise<Stamp>
  readonly #maxLag: number
  #unsent: Promise<Stamp> | undefined
  #last: { stamp: Stamp; sentAt: number } | undefined
  #forgottenAt = Number.NEGATIVE_INFINITY
  /** This process's changes that are being recorded, and that `hold` has not yet taken. They do not reject. */
  readonly #recording = new Set<Promise<void>>()
  #held: Promise<void> | undefined

  constructor(read: () => Promise<Stamp>, maxLag: number) {
    this.#read = read
    this.#maxLag = maxLag
  }

  get(): Awaitable<Stamp> {
    return this.#held ? this.#held.then(() => this.#get()) : this.#get()
  }

  /** Takes note of a change that this process is recording, since `maxLag` never applies to those. */
  follow(recording: Promise<void>): Promise<void> {
    const recorded = recording.finally(() => {
      this.#recording.delete(settled)
      this.#last = undefined
      this.#forgottenAt = performance.now()
    })
    const settled = recorded.catch(ignore)
    this.#recording.add(settled)
    return recorded
  }

  /** Has later reads wait for the changes that are being recorded now. */
  hold(): void {
    if (this.#recording.size === 0) return
    const held = Promise.all([this.#held, ...this.#recording]).then(() => {
      if (this.#held === held) this.#held = undefined
    })
    this.#held = held
    this.#recording.clear()
  }

  #get(): Awaitable<Stamp> {
    if (this.#last && performance.now() - this.#last.sentAt < this.#maxLag) return this.#last.stamp
    this.#unsent ??= new Promise((resolve) => setImmediate(() => resolve(this.#send())))
    return this.#unsent
  }

  async #send(): Promise<Stamp> {
    this.#unsent = undefined
    const sentAt = performance.now()
    const stamp = await this.#read()
    this.latest = stamp
    if (this.#maxLag > 0 && sentAt > (this.#last?.sentAt ?? this.#forgottenAt)) this.#last = { stamp, sentAt }
    return stamp
  }
}
