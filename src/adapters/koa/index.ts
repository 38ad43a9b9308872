import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { withPieces } from '../../core/dynamic/template.ts'
import type { BufferedBody, Forward } from '../../core/forward.ts'
import { handle } from '../../core/handle.ts'
import type { Runtime } from '../../core/runtime.ts'
import { serveHead } from '../../core/serve/head.ts'
import { sendDirectly } from '../../core/serve/send.ts'
import { warnings } from '../../diagnostics/warnings.ts'
import type { AnyFunction, Exchange } from '../../model/exchange.ts'
import type { Page } from '../../model/page.ts'
import type { BodyTransform } from '../../node/body-transform.ts'
import type { BodyObserver } from '../../node/intercept.ts'
import { ignore, when } from '../../support/awaitable.ts'
import { toError } from '../../support/errors.ts'
import { runInContext } from '../../tracking/context.ts'
import { chosenLanguage, isSet, namesUser } from '../visitor.ts'
import { fillBody, recordBody } from './body.ts'
import type { KoaContext } from './context.ts'
import { serveToKoa, setBody } from './serve.ts'
import { trackKoaViews } from './views.ts'

export class KoaExchange implements Exchange, BufferedBody {
  readonly place = 'mount'
  readonly ignoresScheme = true
  readonly req: IncomingMessage
  readonly res: ServerResponse
  readonly request: KoaContext
  readonly url: string

  constructor(ctx: KoaContext) {
    this.req = ctx.req
    this.res = ctx.res
    this.request = ctx
    this.url = ctx.originalUrl
  }

  locals(): Record<string, unknown> {
    return this.request.state
  }

  hasUser(): boolean {
    return isSet(this.request.state.user) || namesUser(this.req)
  }

  parsedBody(): unknown {
    return this.request.request.body
  }

  tokenSlots(): [object, string][] {
    return [
      [this.request, 'csrf'],
      [this.request.state, '_csrf'],
      [this.req, 'csrfToken'],
    ]
  }

  holders(): { request: object; state: object } {
    return { request: this.request.request, state: this.request }
  }

  routed(): { prefix: string; rest: string } {
    return { prefix: this.request.mountPath?.replace(/\/$/, '') ?? '', rest: this.req.url ?? this.url }
  }

  language(): string | undefined {
    return chosenLanguage(this.request, this.request.state)
  }

  route(): string | undefined {
    return this.request._matchedRoute?.toString()
  }

  handlers(): AnyFunction[] {
    const { matched = [], method, app } = this.request
    const layers = matched.filter(({ methods }) => methods.length === 0 || methods.includes(method))
    const isRouted = layers.some(({ methods }) => methods.length > 0)
    return isRouted ? layers.flatMap(({ stack }) => stack) : (app.middleware as AnyFunction[])
  }

  app(): RequestListener {
    return this.request.app.callback()
  }

  get isBuffered(): boolean {
    return this.request.respond !== false
  }

  transform(transform: BodyTransform): Promise<void> {
    return fillBody(this.request, transform)
  }

  replace(page: Page, isRecorded: boolean): void {
    ;(isRecorded ? setBody : serveToKoa)(this.request, page)
  }

  copyTo(observer: BodyObserver): void {
    recordBody(this.request, observer)
  }
}

/** The status that Koa's error handler would give. */
function statusOf(error: unknown): number {
  const { status, statusCode } = Object(error) as { status?: unknown; statusCode?: unknown }
  const stated = status ?? statusCode
  return typeof stated === 'number' && stated >= 300 ? stated : 500
}

async function runBelow(exchange: KoaExchange, forward: Forward, next: () => Promise<unknown>): Promise<void> {
  const ctx = exchange.request
  trackKoaViews(ctx)
  try {
    await runInContext(forward.context, next)
    const steps = forward.returned(exchange)
    if (steps) await steps
  } catch (error) {
    if (!(await forward.threw(exchange, statusOf(error)))) throw error
    // The visitor is spared the error, but the app's logs should have it.
    ctx.app.emit('error', toError(error), ctx)
  } finally {
    forward.finished()
  }
}

export function handleKoa(
  runtime: Runtime,
  ctx: KoaContext,
  next: () => Promise<unknown>,
  self: unknown,
): void | Promise<void> {
  // Hono calls its middleware as Koa does.
  if ('newResponse' in ctx && !ctx.app) {
    runtime.reporter.warn(warnings.PAGEKEEP_HONO())
    return next().then(ignore)
  }
  const exchange = new KoaExchange(ctx)
  return when(handle(runtime, exchange), (step) => {
    if (!step.page) return runBelow(exchange, step, next)
    // With no middleware above the cache, nobody is waiting to read `ctx.body`.
    if (ctx.app.middleware[0] === self && step.page.form !== 'none') {
      ctx.respond = false
      return sendDirectly(runtime.settings, ctx.req, ctx.res, step)
    }
    serveHead(runtime.settings, ctx.res, step)
    return serveToKoa(ctx, withPieces(step.page, step.pieces))
  })
}
