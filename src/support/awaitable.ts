import { AsyncResource } from 'node:async_hooks'
import { clearTimeout, setImmediate, setTimeout } from 'node:timers'
import { shared, shareInstances } from './shared.ts'

export type Awaitable<Value> = Value | Promise<Value>

/** `await` that makes no promise when there is nothing to wait for, so that a hit from memory stays synchronous. */
export function when<Value, Result>(
  value: Awaitable<Value>,
  next: (value: Value) => Awaitable<Result>,
): Awaitable<Result> {
  return value instanceof Promise ? value.then(next) : next(value)
}

/** Catches both a throw and a rejection, again without making a promise. */
export function attempt<Value>(action: () => Awaitable<Value>, recover: (error: unknown) => Value): Awaitable<Value> {
  try {
    const result = action()
    return result instanceof Promise ? result.catch(recover) : result
  } catch (error) {
    return recover(error)
  }
}

/** Waits for those that are promises, if any are. */
export function allOf(results: readonly unknown[]): Awaitable<undefined> {
  return results.some((each) => each instanceof Promise) ? Promise.all(results).then(() => undefined) : undefined
}

/** Runs the steps one at a time, and all of them even if some fail. It then rejects with the first error. */
export async function runAll(steps: readonly (() => unknown)[]): Promise<void> {
  const errors: unknown[] = []
  for (const step of steps) await attempt(step, (error) => errors.push(error))
  if (errors.length > 0) throw errors[0]
}

export function ignore(): void {}

export class TimeoutError extends Error {
  static {
    shareInstances('TimeoutError', TimeoutError)
  }

  override name = 'TimeoutError'
}

/** Rejects if `work` has not settled in time. The work itself goes on, since a frozen server cannot be told to stop. */
export function withDeadline<Value>(work: Promise<Value>, milliseconds: number, what: string): Promise<Value> {
  return new Promise((resolve, reject) => {
    const expire = (): void => reject(new TimeoutError(`${what} took more than ${milliseconds} ms`))
    // Timers run before sockets are read. If this process was the slow one, let it first read the answer that is waiting.
    const timer = setTimeout(() => setImmediate(expire), milliseconds)
    work.then(
      (value) => {
        clearTimeout(timer)
        resolve(value)
      },
      (error) => {
        clearTimeout(timer)
        reject(error)
      },
    )
  })
}

/** Runs `apply` for one batch at a time. Items that arrive meanwhile make up the next batch, and share its outcome. */
export function inBatches<Item>(apply: (items: Item[]) => Promise<void>): (item: Item) => Promise<void> {
  let previous: Promise<void> = Promise.resolve()
  let next: { items: Item[]; done: Promise<void> } | undefined
  return (item) => {
    if (!next) {
      const items: Item[] = []
      const done = previous.then(() => {
        next = undefined
        return apply(items)
      })
      next = { items, done }
      previous = done.catch(ignore)
    }
    next.items.push(item)
    return next.done
  }
}

/** The first copy's, since a later one may be loaded during a request. */
const scope = shared('outsideRequest', () => new AsyncResource('pagekeep'))

/**
 * Runs `action` in the async context from before any request. Work that outlives a request must neither see that
 * visitor's AsyncLocalStorage values nor keep the request in memory.
 */
export function outsideRequest<Result>(action: () => Result): Result {
  return scope.runInAsyncScope(action)
}

/** Runs `action` after a delay, and again after twice that for as long as it rejects. It never keeps the process alive. */
export function retryLater(action: () => Promise<unknown>, delayMs: number, maxDelayMs: number): void {
  const retry = (): unknown => action().catch(() => retryLater(action, Math.min(delayMs * 2, maxDelayMs), maxDelayMs))
  outsideRequest(() => setTimeout(retry, delayMs).unref())
}
