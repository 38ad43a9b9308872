import { AsyncResource } from 'node:async_hooks'

const scope = new AsyncResource('pagekeep')

/**
 * Runs `action` in the async context from before any request. Work that outlives a request must neither see that
 * visitor's AsyncLocalStorage values nor keep the request in memory.
 */
export function outsideRequest<Result>(action: () => Result): Result {
  return scope.runInAsyncScope(action)
}
