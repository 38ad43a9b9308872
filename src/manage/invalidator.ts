import type { Core } from '../flow/core.ts'
import type { Plan } from '../invalidation/plan.ts'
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

  async apply({ change, event }: Plan): Promise<void> {
    const { store, reporter } = this.#core
    if (!change.reset && !change.names?.length && !change.selectors?.length) return
    reporter.emit('clearing', event)
    try {
      await store.record(change)
    } catch (thrown) {
      const error = toError(thrown)
      reporter.emit('clearFailed', { ...event, error })
      throw error
    }
    this.#sweeper.invalidated(change.reset === true)
    reporter.emit('cleared', event)
  }
}
