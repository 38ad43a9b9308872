import { AsyncLocalStorage } from 'node:async_hooks'
import type { ServerResponse } from 'node:http'
import { setTimeout } from 'node:timers'
import { outsideRequest } from '../support/outside.ts'
import { type CacheContext, Registrations } from './context.ts'

const CONTEXT = Symbol('pagekeep.context')

interface Carrier {
  [CONTEXT]?: Registrations
  /** Koa's `ctx` and Express's `res` lead to Node's request. */
  req?: Carrier
}

const storage = new AsyncLocalStorage<Registrations>()

/** The request's context, if anything has asked for it yet. */
export function existingContext(req: object): Registrations | undefined {
  return (req as Carrier)[CONTEXT]
}

/** The context belongs to the request, not to a cache, so middleware above the cache can register with it too. */
export function contextOf(request: object): Registrations {
  const req = (request as Carrier).req ?? (request as Carrier)
  req[CONTEXT] ??= new Registrations()
  return req[CONTEXT]
}

export function currentContext(): Registrations {
  return storage.getStore() ?? new Registrations()
}

export function runInContext<Result>(context: Registrations, action: () => Result): Result {
  return context.isTracked ? storage.run(context, action) : action()
}

const IDLE_AFTER = 200
let tracked = 0
let idleTimer: NodeJS.Timeout | undefined

/**
 * Lets `cacheContext()` find this context until the response closes. Before Node 24, AsyncLocalStorage slows every
 * callback in the process, hits included, so it is switched off while no request needs it.
 */
export function track(context: Registrations, res: ServerResponse): void {
  if (context.isTracked) return
  context.isTracked = true
  if (res.closed) return
  tracked++
  res.once('close', () => {
    if (--tracked > 0) return
    idleTimer ??= outsideRequest(() => setTimeout(() => tracked === 0 && storage.disable(), IDLE_AFTER).unref())
    idleTimer.refresh()
  })
}

/**
 * The current request's context. Pass `req` or `ctx` where a callback library has lost track of the request. Outside a
 * request its calls are harmless.
 *
 * @example cacheContext().tag('posts:7').expireAt(post.endsAt).dependOn('content/7.md')
 */
export function cacheContext(request?: object): CacheContext {
  return request ? contextOf(request) : currentContext()
}
