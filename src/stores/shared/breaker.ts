import { clearTimeout, setTimeout } from 'node:timers'
import { outsideRequest } from '../../support/awaitable.ts'

const FIRST_RETRY_MS = 100
const LAST_RETRY_MS = 1000

/** Keeps requests away from a failing store. Only a background probe tries it meanwhile, so no visitor waits to find out. */
export class Breaker {
  /** What opened it, while it is open. */
  cause: unknown
  isOpen = false
  #isStopped = false
  #timer: NodeJS.Timeout | undefined
  readonly #probe: (recovered: () => void) => Promise<void>

  /** `probe` rejects, or calls `recovered` in the same tick in which it knows that all is well. */
  constructor(probe: (recovered: () => void) => Promise<void>) {
    this.#probe = probe
  }

  open(cause: unknown): void {
    if (this.isOpen) return
    this.isOpen = true
    this.cause = cause
    this.#retryAfter(FIRST_RETRY_MS)
  }

  stop(): void {
    this.#isStopped = true
    clearTimeout(this.#timer)
  }

  #retryAfter(delay: number): void {
    if (this.#isStopped) return
    const retry = (): void => {
      this.#probe(() => {
        this.isOpen = false
      }).catch((error) => {
        this.cause = error
        this.#retryAfter(Math.min(delay * 2, LAST_RETRY_MS))
      })
    }
    this.#timer = outsideRequest(() => setTimeout(retry, delay).unref())
  }
}
