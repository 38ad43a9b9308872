import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { AnyFunction } from '../code/inspect.ts'
import type { Registrations } from '../context/context.ts'
import { runInContext } from '../context/current.ts'
import type { Exchange } from '../flow/exchange.ts'
import type { Flow, Step } from '../flow/flow.ts'
import { send, sendDirectly } from '../flow/send.ts'
import { trackViews } from './express-views.ts'
import { expressHandlers, isFirstInExpress, type RoutedRequest } from './handlers.ts'

type App = RequestListener & { parent?: App }

export interface ExpressRequest extends IncomingMessage {
  originalUrl?: string
  user?: unknown
  auth?: unknown
  body?: unknown
  app?: App
}

export interface ExpressResponse extends ServerResponse {
  locals?: Record<string, unknown>
}

/** Express and Connect add to Node's own request and response. */
export class ExpressExchange implements Exchange {
  readonly place = 'mount'
  readonly req: ExpressRequest
  readonly res: ExpressResponse
  readonly request: object
  readonly url: string

  constructor(req: ExpressRequest, res: ExpressResponse) {
    this.req = req
    this.res = res
    this.request = req
    this.url = req.originalUrl ?? req.url ?? ''
  }

  locals(): Record<string, unknown> {
    this.res.locals ??= Object.create(null) as Record<string, unknown>
    return this.res.locals
  }

  hasUser(): boolean {
    return namesUser(this.req)
  }

  parsedBody(): unknown {
    return this.req.body
  }

  tokenSlots(): [object, string][] {
    return [[this.req, 'csrfToken']]
  }

  handlers(): AnyFunction[] {
    return expressHandlers(this.req as RoutedRequest)
  }

  app(): RequestListener | undefined {
    let app = this.req.app
    while (app?.parent) app = app.parent
    return app
  }
}

export function isSet(value: unknown): boolean {
  return value !== undefined && value !== null && value !== false && value !== ''
}

export function namesUser(req: ExpressRequest): boolean {
  return isSet(req.user) || isSet(req.auth)
}

export function handleExpress(
  flow: Flow,
  req: ExpressRequest,
  res: ExpressResponse,
  next: (error?: unknown) => void,
  self: unknown,
): void {
  const runBelow = (context: Registrations): void => {
    trackViews(req.app)
    runInContext(context, next)
  }
  const act = (step: Step): unknown =>
    step.page
      ? (isFirstInExpress(req as RoutedRequest, self) ? sendDirectly : send)(flow.settings, req, res, step)
      : runBelow(step.context)
  const step = flow.enter(new ExpressExchange(req, res))
  // What throws here is other middleware's code, and goes where it would have gone had we not waited.
  if (step instanceof Promise) step.then(act).catch(next)
  else act(step)
}
