import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { AnyFunction } from '../code/inspect.ts'
import { runInContext } from '../context/current.ts'
import { fragmentStage } from '../dynamic/stages.ts'
import { withPieces } from '../dynamic/template.ts'
import type { Exchange } from '../flow/exchange.ts'
import type { Flow, Onward } from '../flow/flow.ts'
import { sendDirectly } from '../flow/send.ts'
import { serveHead } from '../flow/serve.ts'
import { beforeHead } from '../flow/tap.ts'
import { when } from '../support/awaitable.ts'
import { toError } from '../support/errors.ts'
import { isSet, namesUser } from './express.ts'
import { koaHandlers } from './handlers.ts'
import { recordBody } from './koa-body.ts'
import type { KoaContext } from './koa-context.ts'
import { fillBody } from './koa-fill.ts'
import { serveToKoa, setBody } from './koa-serve.ts'

export class KoaExchange implements Exchange {
  readonly place = 'mount'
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

  handlers(): AnyFunction[] {
    return koaHandlers(this.request)
  }

  app(): RequestListener {
    return this.request.app.callback()
  }
}

/** The status that Koa's error handler would give. */
function statusOf(error: unknown): number {
  const { status, statusCode } = Object(error) as { status?: unknown; statusCode?: unknown }
  const stated = status ?? statusCode
  return typeof stated === 'number' && stated >= 300 ? stated : 500
}

async function runBelow(
  ctx: KoaContext,
  { context, miss, holes }: Onward,
  next: () => Promise<unknown>,
): Promise<void> {
  const { res } = ctx
  const announced = miss ? undefined : res.getHeader('cache-status')
  const rescue = async (status: number): Promise<boolean> => {
    const page = res.headersSent || ctx.respond === false ? undefined : await miss?.rescue(status)
    if (!page) return false
    miss?.replaceHead(page, status)
    serveToKoa(ctx, page)
    return true
  }
  try {
    await runInContext(context, next)
    if (context.markers?.fragments.size && ctx.respond !== false) {
      context.markers.areFragmentsFilled = true
      await fillBody(ctx, fragmentStage(res, context.markers))
    }
  } catch (error) {
    miss?.restoreRequest()
    if (await rescue(statusOf(error))) {
      // The visitor is spared the error, but the app's logs should have it.
      ctx.app.emit('error', toError(error), ctx)
      return
    }
    // Whatever is sent now is made above the cache. Koa's own error handler also drops every header.
    miss?.recording.fail()
    if (announced) beforeHead(res, () => res.hasHeader('cache-status') || res.setHeader('Cache-Status', announced))
    throw error
  }
  if (ctx.respond === false) return
  miss?.restoreRequest()
  const renewed = res.headersSent ? undefined : miss?.renew()
  if (renewed) setBody(ctx, renewed)
  if (miss && ctx.status >= 500 && (await rescue(ctx.status))) return
  if (miss) recordBody(ctx, miss.recording)
  if (holes && context.markers && !res.headersSent) {
    await fillBody(ctx, holes)
    context.markers.noteHolesFilled()
  }
}

export function handleKoa(
  flow: Flow,
  ctx: KoaContext,
  next: () => Promise<unknown>,
  self: unknown,
): void | Promise<void> {
  return when(flow.enter(new KoaExchange(ctx)), (step) => {
    if (!step.page) return runBelow(ctx, step, next)
    // With no middleware above the cache, nobody is waiting to read `ctx.body`.
    if (ctx.app.middleware[0] === self && step.page.form !== 'none') {
      ctx.respond = false
      return sendDirectly(flow.settings, ctx.req, ctx.res, step)
    }
    serveHead(flow.settings, ctx.res, step)
    return serveToKoa(ctx, withPieces(step.page, step.pieces))
  })
}
