import { setImmediate } from 'node:timers'
import type { Awaitable } from '../support/awaitable.ts'

/** Hands a connection's results to the app in their order, although some must wait for their writes to be recorded. */
export class DeliveryQueue {
  #waiting = 0
  #isDelivering = false
  #last: Promise<unknown> = Promise.resolve()

  get isHolding(): boolean {
    return this.#waiting > 0
  }

  /** Whether the caller is within a delivery that has had its wait. */
  get isDelivering(): boolean {
    return this.#isDelivering
  }

  /** Holds back all later deliveries until this has resolved. It must not reject. */
  hold(until: Awaitable<void>): void {
    if (until) this.#enqueue(undefined, until)
  }

  deliver(action: () => unknown): void {
    if (this.isHolding) this.#enqueue(action)
    else action()
  }

  /** Each action runs by itself. What it throws is an uncaught exception, as without us, and the app reacts before the next. */
  #enqueue(action: (() => unknown) | undefined, after?: Promise<void>): void {
    const run = (): void => {
      this.#waiting--
      this.#isDelivering = true
      try {
        action?.()
      } finally {
        this.#isDelivering = false
      }
    }
    this.#waiting++
    this.#last = this.#last.then(() => after).then(() => void setImmediate(run))
  }
}
