import { warnings } from '../../diagnostics/warnings.ts'
import { internalsOf } from '../../internals.ts'
import type { ResponseCache } from '../../model/cache.ts'
import type { RouteOptions } from '../../model/route.ts'
import { contextOf, runInContext } from '../../tracking/context.ts'
import { optOut, routeRule } from '../../tracking/route.ts'
import { bindingsOf, type HonoContext } from './context.ts'
import { handleHono } from './middleware.ts'

/** Fits `app.use` and a route's list of handlers, whatever the app's bindings and variables are. */
export type HonoMiddleware = (c: object, next: () => Promise<void>) => Promise<void>

/** What a route's callbacks mostly need of `c`. Annotate the parameter with Hono's `Context` for the rest. */
export interface HonoRouteContext {
  req: {
    path: string
    url: string
    param(name: string): string | undefined
    query(name: string): string | undefined
    header(name: string): string | undefined
  }
  get(name: string): unknown
}

const DONE = Promise.resolve()

/**
 * Makes a cache into middleware for Hono on @hono/node-server. A hit skips everything below it, guards too.
 *
 * @example app.use(honoCache(responseCache({ ttl: '1h' })))
 */
export function honoCache(cache: ResponseCache): HonoMiddleware {
  const { runtime, auditor } = internalsOf(cache, 'honoCache()')
  return function pagekeep(c, next) {
    const bindings = bindingsOf(c as HonoContext)
    if (!bindings) {
      // An upgrade to a WebSocket has Node's request, but no response.
      if (!(c as HonoContext).env?.incoming) runtime.reporter.warn(warnings.PAGEKEEP_NO_NODE_REQUEST())
      return next()
    }
    auditor.noteRequest(bindings.incoming)
    const work = handleHono(runtime, c as HonoContext, bindings, next, pagekeep)
    return work instanceof Promise ? work : DONE
  }
}

/**
 * Sets the lifetime, tags or files of a route's or a group's pages. `false` keeps them out of the cache.
 *
 * @example app.get('/trending', honoRoute({ ttl: '5m', tags: ['posts'] }), handler)
 */
export function honoRoute<Context = HonoRouteContext>(options?: RouteOptions<Context> | false): HonoMiddleware {
  const rule = options === false ? optOut : routeRule('honoRoute()', options)
  return (c, next) => {
    const context = contextOf(c)
    rule(context, c)
    // Entering the context again recovers it if middleware in between has lost it.
    return bindingsOf(c as HonoContext) ? runInContext(context, next) : next()
  }
}
