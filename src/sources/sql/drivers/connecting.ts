import { Operation } from '../../operation.ts'
import { bound, type Method, type Wrapper } from '../../patch.ts'
import type { Watcher } from '../watcher.ts'

/* A render that gets no connection makes no query, so its page would depend on nothing. */

/** For a query that was never sent. What the app shows instead of its rows must not be stored. */
export function failRender(watcher: Watcher): void {
  new Operation(watcher).fail()
}

/** Ties a callback to the present async context, whose render fails if it is called with an error. */
export function failingOnError(watcher: Watcher, callback: Method<unknown>): Method<unknown> {
  return bound(function (...args) {
    if (args[0]) failRender(watcher)
    return callback.apply(this, args)
  })
}

/**
 * Wraps a method that gives a connection, by a promise or to a callback. It may call back from another request's async
 * context.
 */
export function connecting<Self>(watcher: Watcher): Wrapper<Self> {
  const failed = (error: unknown): never => {
    failRender(watcher)
    throw error
  }
  return function (original, args) {
    const watched = args.map((arg) =>
      typeof arg === 'function' ? failingOnError(watcher, arg as Method<unknown>) : arg,
    )
    const result = original.apply(this, watched) as Partial<Promise<unknown>> | undefined
    return typeof result?.catch === 'function' ? result.catch(bound(failed)) : result
  }
}

const socketIds = new WeakMap<object, number>()
let socketCount = 0

/** With a socket of the app's making, the host and port say nothing of where a connection leads. This tells them apart. */
export function socketIdOf(stream: object | undefined): number | undefined {
  if (!stream) return undefined
  if (!socketIds.has(stream)) socketIds.set(stream, ++socketCount)
  return socketIds.get(stream)
}
