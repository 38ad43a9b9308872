import { Operation } from '../../operation.ts'
import { bound, type Method } from '../../patch.ts'
import type { Watcher } from '../watcher.ts'

/* A render that gets no connection makes no query, so its page would depend on nothing. */

/** For a query that was never sent. What the app shows instead of its rows must not be stored. */
export function failRender(watcher: Watcher): void {
  new Operation(watcher).fail()
}

/**
 * Wraps a method that gives a connection, by a promise or to a callback. It may call back from another request's async
 * context.
 */
export function connecting<Self>(watcher: Watcher): (original: Method<Self>) => Method<Self> {
  const watched = (callback: Method<unknown>): Method<unknown> =>
    bound(function (...args) {
      if (args[0]) failRender(watcher)
      return callback.apply(this, args)
    })
  const failed = (error: unknown): never => {
    failRender(watcher)
    throw error
  }
  return (original) =>
    function (...args) {
      const result = original.apply(
        this,
        args.map((arg) => (typeof arg === 'function' ? watched(arg as Method<unknown>) : arg)),
      ) as Partial<Promise<unknown>> | undefined
      return typeof result?.catch === 'function' ? result.catch(bound(failed)) : result
    }
}
