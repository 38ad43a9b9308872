import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { AnyFunction } from '../code/inspect.ts'
import { runInContext } from '../context/current.ts'
import type { Exchange } from '../flow/exchange.ts'
import type { Flow, Onward } from '../flow/flow.ts'
import { beforeHead } from '../flow/tap.ts'
import { when } from '../support/awaitable.ts'
import { isSet, namesUser } from './express.ts'
import { koaHandlers } from './handlers.ts'
import { recordBody, restoreBody } from './koa-body.ts'
import type { KoaContext } from './koa-context.ts'

export class KoaExchange implements Exchange {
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

async function runBelow(ctx: KoaContext, { context, recording }: Onward, next: () => Promise<unknown>): Promise<void> {
  const { res } = ctx
  const announced = recording ? undefined : res.getHeader('cache-status')
  try {
    await runInContext(context, next)
  } catch (error) {
    // Whatever is sent now is made above the cache. Koa's own error handler also drops every header.
    recording?.fail()
    if (announced) beforeHead(res, () => res.hasHeader('cache-status') || res.setHeader('Cache-Status', announced))
    throw error
  }
  if (recording) recordBody(ctx, recording)
}

export function handleKoa(
  flow: Flow,
  ctx: KoaContext,
  next: () => Promise<unknown>,
  self: unknown,
): void | Promise<void> {
  return when(flow.enter(new KoaExchange(ctx)), (step) =>
    step.reply ? restoreBody(ctx, step.reply, ctx.app.middleware[0] !== self) : runBelow(ctx, step, next),
  )
}
