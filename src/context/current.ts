import type { ServerResponse } from 'node:http'
import { hasClosed } from '../http/protocol.ts'
import type { CacheContext } from './api.ts'
import { Registrations } from './context.ts'
import { holdStorage, releaseStorage, storage } from './storage.ts'

const CONTEXT = Symbol('pagekeep.context')

interface Carrier {
  [CONTEXT]?: Registrations
  /** Koa's `ctx` and Express's `res` lead to Node's request. */
  req?: Carrier
}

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
  return (storage.getStore() as Registrations | undefined) ?? new Registrations()
}

export function runInContext<Result>(context: Registrations, action: () => Result): Result {
  return storage.run(context, action)
}

/** Keeps `cacheContext()` working until the response closes. */
export function holdContext(res: ServerResponse): void {
  if (hasClosed(res)) return
  holdStorage()
  res.once('close', releaseStorage)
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
