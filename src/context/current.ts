import { AsyncLocalStorage } from 'node:async_hooks'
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
  return storage.run(context, action)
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
