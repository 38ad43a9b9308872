import type { Forward } from '../../core/forward.ts'
import { handle } from '../../core/handle.ts'
import type { Runtime } from '../../core/runtime.ts'
import { warnings } from '../../diagnostics/warnings.ts'
import { type HeaderValues, joined } from '../../http/headers.ts'
import { internalsOf } from '../../internals.ts'
import type { ResponseCache } from '../../model/cache.ts'
import type { RouteOptions } from '../../model/route.ts'
import { when } from '../../support/awaitable.ts'
import { toError } from '../../support/errors.ts'
import { setMethod } from '../../support/objects.ts'
import { contextOf, existingContext, runInContext } from '../../tracking/context.ts'
import { optOut, routeRule } from '../../tracking/route.ts'
import { HonoBody } from './body.ts'
import { bindingsOf, type HonoContext } from './context.ts'
import { HonoExchange } from './exchange.ts'
import { watchPrintedErrors } from './failures.ts'
import { headersAbove, lend, valuesOf, withdraw } from './head.ts'
import { copyConditions, watchRequest } from './inputs.ts'
import { serveHit } from './serve.ts'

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

type Next = () => Promise<unknown>

/** With this header, an app tells @hono/node-server that it writes to Node's response itself. */
const ALREADY_SENT = 'x-hono-already-sent'

/** Gives the names that are set from now on, perhaps to the very value that this one request had from above. */
function watchHeaderNames(c: HonoContext): Set<string> {
  const names = new Set<string>()
  const { header } = c
  setMethod(c, 'header', (name, value, options) => {
    if (!options?.append) names.add(name.toLowerCase())
    header(name, value, options)
  })
  return names
}

/** Runs the app, and puts the head of its Response on Node's. False if there is no Response for the cache to take. */
async function render(exchange: HonoExchange, above: HeaderValues, forward: Forward, next: Next): Promise<boolean> {
  const { request: c, req, res } = exchange
  // The recorder has set it aside, to tell the app's Vary from that of middleware above.
  if (above.vary !== undefined && !res.hasHeader('vary')) c.header('vary', undefined)
  const setBelow = watchHeaderNames(c)
  watchRequest(c, req)
  copyConditions(c, req)
  watchPrintedErrors()
  await next()
  if (!c.finalized || res.headersSent || c.res.headers.has(ALREADY_SENT) || c.res.status < 200) return false
  // With nothing to record or fill in, the app's own Response goes on.
  if (!forward.observer && !forward.context.render.markers) return false

  const values = valuesOf(c.res.headers)
  const dropped = Object.keys(above).filter((name) => !(name in values))
  withdraw(res, dropped)
  for (const name in values) {
    const isFromAbove = res.hasHeader(name) && !setBelow.has(name) && joined(above[name]) === joined(values[name])
    if (isFromAbove) delete values[name]
  }
  lend(res, values)
  res.statusCode = c.res.status
  return true
}

async function runBelow(
  runtime: Runtime,
  exchange: HonoExchange,
  above: HeaderValues,
  forward: Forward,
  next: Next,
): Promise<void> {
  const { request: c, req, res } = exchange
  const { context } = forward
  const body = new HonoBody(exchange)
  c.set('pageCache', context)
  try {
    if (!(await render(exchange, above, forward, next))) return withdraw(res, Object.keys(above))
    if (c.error) context.render.hasThrown = true
    await body.take(c.res, runtime.settings.shadow && !context.render.markers)
    await forward.returned(body)
    body.handBack()
  } catch (error) {
    if (!(await forward.threw(body, 500))) {
      withdraw(res, Object.keys(above))
      throw error
    }
    body.handBack()
    // The visitor is spared the error, but the app's logs should have it.
    runtime.reporter.error(toError(error))
  } finally {
    copyConditions(c, req)
    forward.finished()
  }
}

/** `every()`, or a function of the app's, can run other middleware before the cache within one place in the list. */
function isFirstToRun({ req }: HonoContext, middleware: unknown): boolean {
  const handler = req.routeIndex === 0 ? req.matchedRoutes[0]?.handler : undefined
  return (handler?.__COMPOSED_HANDLER ?? handler) === middleware
}

const DONE = Promise.resolve()

/**
 * Makes a cache into middleware for Hono on @hono/node-server. A hit skips everything below it, guards too.
 *
 * @example app.use(honoCache(responseCache({ ttl: '1h' })))
 */
export function honoCache(cache: ResponseCache): HonoMiddleware {
  const { runtime, auditor } = internalsOf(cache, 'honoCache()')
  return function pagekeep(given, next) {
    const c = given as HonoContext
    const bindings = bindingsOf(c)
    if (!bindings) {
      // An upgrade to a WebSocket has Node's request, but no response.
      if (!c.env?.incoming) runtime.reporter.warn(warnings.PAGEKEEP_NO_NODE_REQUEST())
      return next()
    }
    auditor.noteRequest(bindings.incoming)
    // The cache is mounted twice, or a handler has passed its bindings to a request of its own.
    const underWay = existingContext(bindings.incoming)
    if (underWay?.services === runtime.services && underWay.render.exchange instanceof HonoExchange) return next()

    const exchange = new HonoExchange(c, bindings)
    const isFirst = isFirstToRun(c, pagekeep)
    const above = isFirst ? {} : headersAbove(c)
    if (!exchange.res.headersSent) lend(exchange.res, above)
    const work = when(handle(runtime, exchange), (step) =>
      step.page
        ? serveHit(runtime.settings, exchange, step, isFirst)
        : runInContext(step.context, () => runBelow(runtime, exchange, above, step, next)),
    )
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
