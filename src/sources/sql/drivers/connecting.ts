import type { Context } from '../../../tracking/context.ts'
import { storage } from '../../../tracking/storage.ts'
import type { Watcher } from '../watcher.ts'
import { bound, type Method } from './patch.ts'

/* A render that gets no connection makes no query, so its page would depend on nothing. */

/** For a query that was never sent. What the app shows instead of its rows must not be stored. */
export function failRender({ trackers }: Watcher): void {
  const context = storage.getStore() as Context | undefined
  if (context) for (const tracker of trackers) if (tracker.owns(context)) tracker.failed(context)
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
