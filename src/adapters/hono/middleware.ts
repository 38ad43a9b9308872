import type { Forward } from '../../core/forward.ts'
import { handle } from '../../core/handle.ts'
import { Recorder } from '../../core/record/recorder.ts'
import type { Runtime } from '../../core/runtime.ts'
import { type HeaderValues, joined } from '../../http/headers.ts'
import { type Awaitable, when } from '../../support/awaitable.ts'
import { toError } from '../../support/errors.ts'
import { setMethod } from '../../support/objects.ts'
import { contextOf, existingContext, runInContext } from '../../tracking/context.ts'
import { HonoBody } from './body.ts'
import type { Bindings, HonoContext } from './context.ts'
import { HonoExchange } from './exchange.ts'
import { watchPrintedErrors } from './failures.ts'
import { headersAbove, lend, valuesOf, withdraw } from './head.ts'
import { copyConditions, watchRequest } from './inputs.ts'
import { serveHit } from './serve.ts'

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
async function render(exchange: HonoExchange, above: HeaderValues, next: Next): Promise<boolean> {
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
  const { owner, markers } = contextOf(req).render
  if (!(owner instanceof Recorder) && !markers) return false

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
    if (!(await render(exchange, above, next))) return withdraw(res, Object.keys(above))
    if (c.error) context.render.hasThrown = true
    await body.take(c.res)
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

/** `middleware` is the function that Hono was given. */
export function handleHono(
  runtime: Runtime,
  c: HonoContext,
  bindings: Bindings,
  next: Next,
  middleware: unknown,
): Awaitable<unknown> {
  // The cache is mounted twice, or a handler has passed its bindings to a request of its own.
  const underWay = existingContext(bindings.incoming)
  if (underWay?.services === runtime.services && underWay.render.exchange instanceof HonoExchange) return next()

  const exchange = new HonoExchange(c, bindings)
  const isFirst = isFirstToRun(c, middleware)
  const above = isFirst ? {} : headersAbove(c)
  if (!exchange.res.headersSent) lend(exchange.res, above)
  return when(handle(runtime, exchange), (step) =>
    step.page
      ? serveHit(runtime.settings, exchange, step, isFirst)
      : runInContext(step.context, () => runBelow(runtime, exchange, above, step, next)),
  )
}
