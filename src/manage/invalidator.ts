import type { Core } from '../flow/core.ts'
import type { Internals } from '../internals.ts'
import { cdnKeysOf } from '../invalidation/cdn.ts'
import { sizeOf } from '../invalidation/ledger.ts'
import { checkInvalidate, type Plan, planChanged, planWritten } from '../invalidation/plan.ts'
import { applyRules } from '../invalidation/rules.ts'
import { inTime } from '../stores/store.ts'
import { type Awaitable, attempt, ignore, when } from '../support/awaitable.ts'
import { withDeadline } from '../support/deadline.ts'
import { toError } from '../support/errors.ts'
import { outsideRequest } from '../support/outside.ts'
import type { Rewarmer } from './rewarm.ts'
import type { Sweeper } from './sweeper.ts'

const PURGE_TIME_LIMIT = 30_000

export interface InvalidatorParts extends Core {
  sweeper: Sweeper
  rewarmer: Rewarmer
  followers: Internals['onInvalidated']
}

/** Carries out invalidations. One that could not be recorded, or passed on, rejects. */
export class Invalidator {
  readonly #parts: InvalidatorParts

  constructor(parts: InvalidatorParts) {
    this.#parts = parts
  }

  apply(plan: Plan): Awaitable<void> {
    const { change, event, rewarm } = plan
    const { store, reporter, sweeper, rewarmer } = this.#parts
    if (!change.reset && sizeOf(change) === 0) return
    reporter.emit('clearing', event)
    const done = attempt(
      () =>
        when(
          rewarm
            ? attempt(
                () => store.head(),
                () => undefined,
              )
            : undefined,
          (before) => when(this.#record(plan), () => before),
        ),
      (thrown) => {
        const error = toError(thrown)
        reporter.emit('clearFailed', { ...event, error })
        throw error
      },
    )
    return when(done, (before) => {
      if (!event.soft && !event.automatic) sweeper.invalidated(event.all)
      if (before) outsideRequest(() => rewarmer.start(before)).catch((error) => reporter.error(error))
      reporter.emit('cleared', event)
    })
  }

  /** `invalidate(...names)`. If a rule fails, the names' own tags are cleared all the same. */
  async changed(args: unknown[]): Promise<void> {
    const { settings } = this.#parts
    const { names, options } = checkInvalidate(args)
    let plan: Plan
    try {
      plan = planChanged(settings, names, settings.rules ? await applyRules(settings, names) : undefined, options)
    } catch (error) {
      await this.apply(planChanged(settings, names, undefined, options))
      throw error
    }
    await this.apply(plan)
  }

  /** For a visitor's write, which waits at most the store's timeout and never fails on our account. */
  written(paths: string[]): Awaitable<undefined> {
    const { store, reporter } = this.#parts
    return attempt(
      () => {
        const applied = this.apply(planWritten(paths))
        return applied instanceof Promise ? inTime(store, applied).then(() => undefined) : undefined
      },
      (error) => void reporter.error(error),
    )
  }

  #record(plan: Plan): Awaitable<void> {
    const { store, settings, followers } = this.#parts
    const recorded = store.record(plan.change)
    return followers.size === 0 && !settings.cdn?.purge ? recorded : this.#passOn(plan, recorded)
  }

  /** Copies further out go after the ledger, and the CDN's last, or each would fill again from the one behind it. */
  async #passOn({ event }: Plan, recorded: Awaitable<void>): Promise<void> {
    const { settings, followers } = this.#parts
    const purge = settings.cdn?.purge
    const steps = [
      () => recorded,
      ...Array.from(followers, (follower) => () => follower(event)),
      purge
        ? () =>
            withDeadline(
              Promise.resolve(purge({ ...event, keys: cdnKeysOf(event) })),
              PURGE_TIME_LIMIT,
              'the CDN purge',
            )
        : ignore,
    ]
    const errors: unknown[] = []
    for (const step of steps) await attempt<unknown>(step, (error) => errors.push(error))
    if (errors.length > 0) throw errors[0]
  }
}
