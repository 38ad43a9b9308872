import type { Core } from '../flow/core.ts'
import { sizeOf } from '../invalidation/ledger.ts'
import { type Plan, planWritten } from '../invalidation/plan.ts'
import { inTime } from '../stores/store.ts'
import { type Awaitable, attempt, when } from '../support/awaitable.ts'
import { toError } from '../support/errors.ts'
import type { Sweeper } from './sweeper.ts'

/** Carries out invalidations. One that could not be recorded rejects. */
export class Invalidator {
  readonly #core: Core
  readonly #sweeper: Sweeper

  constructor(core: Core, sweeper: Sweeper) {
    this.#core = core
    this.#sweeper = sweeper
  }

  apply({ change, event }: Plan): Awaitable<void> {
    const { store, reporter } = this.#core
    if (!change.reset && sizeOf(change) === 0) return
    reporter.emit('clearing', event)
    const recorded = attempt(
      () => store.record(change),
      (thrown) => {
        const error = toError(thrown)
        reporter.emit('clearFailed', { ...event, error })
        throw error
      },
    )
    return when(recorded, () => {
      if (!event.soft && !event.automatic) this.#sweeper.invalidated(event.all)
      reporter.emit('cleared', event)
    })
  }

  /** For a visitor's write, which waits at most the store's timeout and never fails on our account. */
  written(paths: string[]): Awaitable<undefined> {
    const { store, reporter } = this.#core
    return attempt(
      () => {
        const applied = this.apply(planWritten(paths))
        return applied instanceof Promise ? inTime(store, applied).then(() => undefined) : undefined
      },
      (error) => void reporter.error(error),
    )
  }
}
