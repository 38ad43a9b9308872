import type { IncomingMessage } from 'node:http'
import { handle, type Step } from '../../core/handle.ts'
import type { Runtime } from '../../core/runtime.ts'
import { send, sendDirectly } from '../../core/serve/send.ts'
import { warnings } from '../../diagnostics/warnings.ts'
import type { Hit } from '../../model/decision.ts'
import { setMethod } from '../../support/objects.ts'
import { contextOf, existingContext, runInContext } from '../../tracking/context.ts'
import { optOut } from '../../tracking/route.ts'
import { FastifyExchange } from './exchange.ts'
import { type Route, routeFinder } from './routes.ts'
import type { Done, Hook, Reply, Request } from './types.ts'

/*
 * The page is looked up at the plugin's place among the `preHandler` hooks, so that what later ones read and register
 * belongs to the page. A hit is sent only after the last of them, since any may be a guard.
 */

const WAITING = Symbol('pagekeep.hit')

/** A request whose page has been found holds what to do once the guards have let it by. */
type Visit = Request & { [WAITING]?: ((done: Done) => void) | undefined }

function enter(runtime: Runtime, route: Route, request: Visit, reply: Reply, done: Done, isLast: boolean): void {
  const exchange = new FastifyExchange(request, reply, route.pattern)
  if (route.rule === optOut) optOut(contextOf(request.raw), request)
  moveHeaders(reply)
  const act = (step: Step): void => {
    if (!step.page) {
      route.rule?.(step.context, request)
      runInContext(step.context, done)
    } else if (isLast) sendHit(runtime, request, reply, step)
    else {
      const hadUser = exchange.hasUser()
      setMethod(request, WAITING, (next) => {
        // A later hook has signed the visitor in, and the page that was found is a guest's.
        if (!hadUser && exchange.hasUser()) return enter(runtime, route, request, reply, next, true)
        moveHeaders(reply)
        sendHit(runtime, request, reply, step)
      })
      done()
    }
  }
  const step = handle(runtime, exchange)
  if (step instanceof Promise) step.then(act).catch(done)
  else act(step)
}

/** The page was stored as the `onSend` hooks left it, so it does not pass them again. */
function sendHit(runtime: Runtime, { raw: req }: Request, reply: Reply, hit: Hit): void {
  const res = reply.raw
  // Express middleware may be waiting to change the head as it leaves.
  ;(Object.hasOwn(res, 'writeHead') ? send : sendDirectly)(runtime.settings, req, res, hit)
  reply.hijack()
}

function afterGuards(request: Visit, _reply: Reply, done: Done): void {
  const resume = request[WAITING]
  request[WAITING] = undefined
  if (resume) resume(done)
  else done()
}

/** An `onError` hook. It runs before the app's error handler, whose status is 200 unless it sets another. */
export function noteError(request: Request, _reply: Reply, _error: unknown, done: Done): void {
  const context = existingContext(request.raw)
  if (context) context.render.hasThrown = true
  done()
}

export function preHandlerFor(runtime: Runtime, onRequest: (req: IncomingMessage) => void): Hook {
  const findRoute = routeFinder(afterGuards)
  return function pagekeep(request: Visit, reply, done) {
    onRequest(request.raw)
    const route = findRoute(request)
    if (!route) runtime.reporter.warn(warnings.PAGEKEEP_FASTIFY('version'))
    // Another cache has found the page already.
    if (request[WAITING]) done()
    else enter(runtime, route ?? { pattern: undefined, rule: optOut }, request, reply, done, false)
  }
}

/** Fastify adds to these, or drops them for an error, only while it holds them itself. */
const KEPT_BY_REPLY: ReadonlySet<string> = new Set(['set-cookie', 'content-type'])

/**
 * Fastify keeps what `reply.header()` sets until it sends. The headers so far are moved to Node's response, where a hit
 * finds them and a miss can tell them from the page's own. `reply.getHeader()` reads there too.
 */
function moveHeaders(reply: Reply): void {
  const headers = reply.getHeaders()
  for (const name in headers) {
    const value = headers[name]
    if (value === undefined || reply.raw.headersSent) continue
    if (!KEPT_BY_REPLY.has(name)) reply.removeHeader(name)
    reply.raw.setHeader(name, value)
  }
}
