import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { AnyFunction } from '../code/inspect.ts'
import { runInContext } from '../context/current.ts'
import type { Exchange } from '../flow/exchange.ts'
import type { Flow, Onward } from '../flow/flow.ts'
import { sendDirectly } from '../flow/send.ts'
import { hasReplacers, type Settings } from '../options/settings.ts'
import { badInput } from '../support/errors.ts'
import { ExpressExchange } from './express.ts'
import { trackViews } from './express-views.ts'
import { KoaExchange } from './koa.ts'
import { isKoaApp, onContext, watchContexts, watchLoadedKoa } from './koa-contexts.ts'

/** A callback that reads `req.hostname` or `ctx.state` here would get undefined, and give all visitors one answer. */
const ONLY_NODES_OWN: ProxyHandler<IncomingMessage> = {
  get(req, name): unknown {
    if (typeof name === 'symbol' || name in req) return Reflect.get(req, name)
    throw new TypeError(
      `pagekeep: under wrap(), callbacks run before the framework and get Node's request, which has no "${name}". Read its headers and url, or use app.use(cache)`,
    )
  },
}

/** A request in front of the framework. Once the framework has it, that framework's exchange answers for it. */
class NodeExchange implements Exchange {
  readonly place = 'wrap'
  readonly req: IncomingMessage
  readonly res: ServerResponse
  readonly url: string
  readonly #listener: RequestListener
  inner: Exchange | undefined

  constructor(req: IncomingMessage, res: ServerResponse, listener: RequestListener) {
    this.req = req
    this.res = res
    this.url = req.url ?? ''
    this.#listener = listener
  }

  get request(): object {
    return this.inner?.request ?? new Proxy(this.req, ONLY_NODES_OWN)
  }

  locals(): Record<string, unknown> {
    return this.#framework().locals()
  }

  hasUser(): boolean {
    return this.#framework().hasUser()
  }

  parsedBody(): undefined {
    return undefined
  }

  tokenSlots(): [object, string][] {
    return this.#framework().tokenSlots()
  }

  handlers(): AnyFunction[] {
    const routed = this.#framework().handlers()
    return routed.length > 0 ? routed : [this.#listener]
  }

  app(): undefined {
    return undefined
  }

  #framework(): Exchange {
    return this.inner ?? new ExpressExchange(this.req, this.res)
  }
}

/** Options that only work with what the framework's middleware puts on a request. */
function optionNeedingFramework(settings: Settings): string | undefined {
  if (settings.user) return 'user'
  if (settings.holes) return 'holes'
  return hasReplacers(settings) ? 'replacers' : undefined
}

export function wrapListener(flow: Flow, settings: Settings, given: unknown): RequestListener {
  const refused = optionNeedingFramework(settings)
  if (refused) {
    throw new TypeError(
      `pagekeep: the \`${refused}\` option needs the framework's request, which wrap() comes before. Use app.use(cache)`,
    )
  }
  if (isKoaApp(given)) watchContexts(given)
  else watchLoadedKoa()
  const listener = (isKoaApp(given) ? given.callback() : given) as RequestListener
  if (typeof listener !== 'function') throw badInput('wrap()', 'a request listener, an Express app or a Koa app', given)

  trackViews(listener)

  const enterApp = (server: unknown, exchange: NodeExchange, { context }: Onward): unknown => {
    const { req, res } = exchange
    const adopt = (inner: Exchange): void => {
      exchange.inner = inner
      inner.locals().pageCache = context
      context.secrets?.watchSlots()
    }
    adopt(new ExpressExchange(req, res))
    onContext(req, (ctx) => adopt(new KoaExchange(ctx)))
    return runInContext(context, () => listener.call(server, req, res))
  }

  return function wrapped(this: unknown, req, res) {
    const exchange = new NodeExchange(req, res, listener)
    const step = flow.enter(exchange)
    // What the listener throws or rejects with goes where it would have gone without us.
    if (step instanceof Promise) {
      return step.then((next) => (next.page ? sendDirectly(settings, req, res, next) : enterApp(this, exchange, next)))
    }
    return step.page ? sendDirectly(settings, req, res, step) : enterApp(this, exchange, step)
  }
}
