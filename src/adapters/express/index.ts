import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { handle, type Step } from '../../core/handle.ts'
import type { Runtime } from '../../core/runtime.ts'
import { send, sendDirectly } from '../../core/serve/send.ts'
import { warnings } from '../../diagnostics/warnings.ts'
import type { AnyFunction, Exchange } from '../../model/exchange.ts'
import { makeDictionary } from '../../support/objects.ts'
import { type Context, contextOf, runInContext } from '../../tracking/context.ts'
import { optOut } from '../../tracking/route.ts'
import { chosenLanguage, namesUser } from '../visitor.ts'
import { trackViews } from './views.ts'

/** From Node 24 on, V8 copes with Express's change of prototypes, and a dictionary is the slower form. */
const PREFERS_DICTIONARIES = Number.parseInt(process.versions.node, 10) < 24

interface Layer {
  route?: unknown
  method?: string
  handle: AnyFunction & { stack?: Layer[] }
}

/** Express 4 keeps its router in `_router`, and throws if `router` is read. */
type App = RequestListener & { parent?: App; _router?: { stack: Layer[] }; router?: { stack: Layer[] } }

export interface ExpressRequest extends IncomingMessage {
  originalUrl?: string
  baseUrl?: string
  route?: { path?: unknown; stack?: Layer[] }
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

  holders(): { request: object; state: object } {
    return { request: this.req, state: this.req }
  }

  routed(): { prefix: string; rest: string } {
    return { prefix: this.req.baseUrl ?? '', rest: this.req.url ?? this.url }
  }

  language(): string | undefined {
    return chosenLanguage(this.req, this.res.locals)
  }

  route(): string | undefined {
    const { route, baseUrl = '' } = this.req
    return route?.path === undefined ? undefined : baseUrl + (baseUrl && route.path === '/' ? '' : String(route.path))
  }

  /** The route's handlers, or all plain middleware when no route answered. */
  handlers(): AnyFunction[] {
    const { route, app, method = '' } = this.req
    const layers = route?.stack?.filter((layer) => !layer.method || layer.method === method.toLowerCase())
    return layers?.map(({ handle }) => handle) ?? middlewareIn((app?._router ?? app?.router)?.stack ?? [])
  }

  app(): RequestListener | undefined {
    let app = this.req.app
    while (app?.parent) app = app.parent
    return app
  }
}

export function handleExpress(
  runtime: Runtime,
  req: ExpressRequest,
  res: ExpressResponse,
  next: (error?: unknown) => void,
  self: unknown,
): void {
  const runBelow = (context: Context): void => {
    trackViews(req.app)
    runInContext(context, next)
  }
  const act = (step: Step): unknown =>
    step.page
      ? (isFirstInExpress(req, self) ? sendDirectly : send)(runtime.settings, req, res, step)
      : runBelow(step.context)
  if (PREFERS_DICTIONARIES) {
    makeDictionary(req, 'httpVersion')
    makeDictionary(res, 'sendDate')
  }
  const step = handle(runtime, new ExpressExchange(req, res))
  // What throws here is other middleware's code, and goes where it would have gone had we not waited.
  if (step instanceof Promise) step.then(act).catch(next)
  else act(step)
}

function middlewareIn(stack: readonly Layer[]): AnyFunction[] {
  return stack.flatMap(({ route, handle }) => (route ? [] : handle.stack ? middlewareIn(handle.stack) : [handle]))
}

/** Whether no middleware runs before this one. Express 4 begins every stack with two layers of its own. */
function isFirstInExpress({ app }: ExpressRequest, middleware: unknown): boolean {
  if (!app || app.parent) return false
  return (app._router ? app._router.stack[2] : app.router?.stack[0])?.handle === middleware
}

/** For the middleware when it is given to Fastify. Nothing is stored, but holes, fragments and invalidation still work. */
export function handleOnFastify(runtime: Runtime, request: object, response: object, next: () => void): void {
  runtime.reporter.warn(warnings.PAGEKEEP_FASTIFY('mount'))
  if ('addHook' in request) {
    next()
    return
  }
  const [req, res] = [request, response].map((each) => ('raw' in each ? each.raw : each))
  optOut(contextOf(req as IncomingMessage), req)
  handleExpress(runtime, req as IncomingMessage, res as ServerResponse, next, undefined)
}
