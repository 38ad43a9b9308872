import { AsyncLocalStorage } from 'node:async_hooks'
import { setTimeout } from 'node:timers'
import { outsideRequest } from '../support/awaitable.ts'
import { shared } from '../support/shared.ts'

const IDLE_AFTER_MS = 200

/** As much of a context as the code beneath it needs to know. */
export interface Scope {
  /** What a nested context belongs to. */
  readonly part: { hole: string; fragment?: undefined } | { fragment: string; hole?: undefined } | undefined
  readonly render: { secrets: object | undefined; hasPrintedError: boolean }
}

/** The innermost context: a request's, or that of a fragment or hole within it. */
export const storage = shared('storage', () => new AsyncLocalStorage<Scope>())

const use = shared<{ count: number; idleTimer?: NodeJS.Timeout }>('storageUse', () => ({ count: 0 }))

/**
 * Keeps the storage working until `releaseStorage`. Before Node 24, AsyncLocalStorage slows every callback in the
 * process, hits included, so it is switched off while nothing needs it.
 */
export function holdStorage(): void {
  use.count++
}

export function releaseStorage(): void {
  if (--use.count > 0) return
  use.idleTimer ??= outsideRequest(() => setTimeout(() => use.count === 0 && storage.disable(), IDLE_AFTER_MS).unref())
  use.idleTimer.refresh()
}

const abandoned = new FinalizationRegistry<undefined>(releaseStorage)

/** For a render that may still be under way. It cannot be once nothing refers to its context. */
export function releaseStorageWith(context: Scope): void {
  abandoned.register(context, undefined)
}

/** Runs a fragment or hole, and keeps the storage working until it has settled. */
export function runScoped<Result>(context: Scope, action: () => Result): Result | Promise<Awaited<Result>> {
  holdStorage()
  return untilSettled(() => storage.run(context, action), releaseStorage)
}

/** Calls `done` when `action` has returned, or when its promise has settled. */
export function untilSettled<Result>(action: () => Result, done: () => void): Result | Promise<Awaited<Result>> {
  let work: Promise<Awaited<Result>> | undefined
  try {
    const result = action()
    if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') return result
    work = Promise.resolve(result)
    return work
  } finally {
    if (work) work.then(done, done)
    else done()
  }
}
