import type { Reporter } from '../diagnostics/reporter.ts'
import { mayBeSourceName, type Stamp, sizeOf } from '../model/ledger.ts'
import { inTime, type Store } from '../model/store.ts'
import type { Settings } from '../options/settings.ts'
import { type Awaitable, allOf, attempt, outsideRequest, runAll, when } from '../support/awaitable.ts'
import { toError } from '../support/errors.ts'
import type { InvalidationHooks } from './hooks.ts'
import { BY_HAND } from './names.ts'
import { checkInvalidate, type Plan, planInvalidate, planTags, planWritten, withUntaggedRedirects } from './plan.ts'
import type { Purger } from './purger.ts'
import { applyRules } from './rules.ts'
import type { Sweeper } from './sweeper.ts'

const none = (): undefined => undefined

export interface InvalidatorParts {
  settings: Settings
  store: Store
  reporter: Reporter
  hooks: InvalidationHooks
  sweeper: Sweeper
  /** There is one if the app has given `cdn.purge`. */
  purger: Purger | undefined
  /** Renders popular pages again, if they have been invalidated since this stamp. */
  rewarmer: { start(before: Stamp): Promise<void> }
}

/** Carries out invalidations. One that could not be recorded, or passed on, rejects. */
export class Invalidator {
  readonly #parts: InvalidatorParts

  constructor(parts: InvalidatorParts) {
    this.#parts = parts
    parts.hooks.written = (paths, tags) => this.#afterUnsafeRequest(paths, tags)
  }

  /** `purging` is called once only the CDN is left to wait for. It marks a tracked write, whose purge may be delayed. */
  apply(plan: Plan, purging?: () => void): Awaitable<void> {
    const { change, event, rewarm } = plan
    const { store, reporter, sweeper, rewarmer } = this.#parts
    reporter.warn(...(plan.mistakes ?? []))
    if (!change.reset && sizeOf(change) === 0) return
    reporter.emit('clearing', event)
    const readStamp = (): Awaitable<Stamp> | undefined => (rewarm ? store.stamp() : undefined)
    const done = attempt(
      () => when(attempt(readStamp, none), (before) => when(this.#record(plan, purging), () => before)),
      (thrown) => {
        const error = toError(thrown)
        reporter.emit('clearFailed', { ...event, error })
        throw error
      },
    )
    return when(done, (before) => {
      if (!event.soft && !event.automatic) sweeper.invalidated(change.reset === true)
      if (before) outsideRequest(() => rewarmer.start(before)).catch((error) => reporter.error(error))
      reporter.emit('cleared', event)
    })
  }

  /** `invalidate(...names)`. If a rule fails, the names' own tags are cleared all the same. */
  async invalidateNames(args: unknown[]): Promise<void> {
    const { settings } = this.#parts
    const { names, options } = checkInvalidate(args)
    let plan: Plan
    try {
      plan = planInvalidate(settings, names, settings.rules ? await applyRules(settings, names) : undefined, options)
    } catch (error) {
      await this.apply(planInvalidate(settings, names, undefined, options))
      throw error
    }
    await this.apply(plan)
  }

  /** For a visitor's write, which waits at most the store's timeout and never fails on our account. */
  #afterUnsafeRequest(paths: string[], tags: string[]): Awaitable<undefined> {
    const { store, reporter } = this.#parts
    return attempt(
      () => {
        const applied = allOf([this.apply(planWritten(paths)), this.apply(planTags(tags))])
        return applied instanceof Promise ? inTime(store, applied).then(() => undefined) : undefined
      },
      (error) => void reporter.error(error),
    )
  }

  #record(plan: Plan, purging: (() => void) | undefined): Awaitable<void> {
    const { store, settings, hooks, purger } = this.#parts
    let change = withUntaggedRedirects(settings, plan)
    const { names = [] } = change
    if (!plan.isTrackedWrite && names.some(mayBeSourceName)) change = { ...change, names: [...names, BY_HAND] }
    const recorded = store.record(change)
    for (const listener of hooks.invalidating) listener({ ...plan, change })
    return hooks.invalidated.size === 0 && !purger ? recorded : this.#passOn(plan, recorded, purging)
  }

  /** Copies further out go after the ledger, and the CDN's last, or each would fill again from the one behind it. */
  #passOn(
    { event, written, cdnUrls: urls = event.urls }: Plan,
    recorded: Awaitable<void>,
    purging: (() => void) | undefined,
  ): Promise<void> {
    const { hooks, purger } = this.#parts
    const isWrite = purging || written || event.automatic
    const purgeCdn = (): unknown =>
      isWrite ? purger?.purgeForWrite({ ...event, urls }) : purger?.purge({ ...event, urls })
    const copies = Array.from(hooks.invalidated, (hook) => () => hook(event))
    return runAll([() => recorded, ...copies, () => purging?.(), purgeCdn])
  }
}
