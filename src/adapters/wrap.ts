import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { Forward } from '../core/forward.ts'
import { handle } from '../core/handle.ts'
import type { Runtime } from '../core/runtime.ts'
import { sendDirectly } from '../core/serve/send.ts'
import type { AnyFunction, Exchange, Holders } from '../model/exchange.ts'
import type { Page } from '../model/page.ts'
import { preparedHead } from '../node/prepared-head.ts'
import { hasReplacers, type Settings } from '../options/settings.ts'
import { badInput } from '../support/errors.ts'
import { requireFrom } from '../support/modules.ts'
import { runInContext } from '../tracking/context.ts'
import { ExpressExchange } from './express/index.ts'
import { trackRenderingApps, trackViews } from './express/views.ts'
import { refuseHiddenRequests } from './hidden-request.ts'
import { KoaExchange } from './koa/index.ts'
import { trackKoaViews } from './koa/views.ts'
import { isKoaApp, onContext, watchContexts } from './koa/watch-contexts.ts'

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

  tokenSlots(): [object, string][] {
    return this.#framework().tokenSlots()
  }

  holders(): Holders {
    const holders = this.#framework().holders()
    // An Express app keeps the prototype of its requests there.
    const { request: prototype } = this.#listener as { request?: object }
    return holders.request === this.req ? { ...holders, prototype } : holders
  }

  routed(): { prefix: string; rest: string } {
    return { prefix: '', rest: this.url }
  }

  route(): string | undefined {
    return this.#framework().route()
  }

  handlers(): AnyFunction[] {
    const routed = this.#framework().handlers()
    return routed.length > 0 ? routed : [this.#listener]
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

/** For a listener that hides its app. Express and Koa are CommonJS, so each loaded copy is in the module cache. */
function loadedExports(file: RegExp, name: string): (object | undefined)[] {
  const modules = Object.entries(requireFrom().cache ?? {})
  return modules.filter(([path]) => file.test(path)).map(([, loaded]) => loaded?.exports?.[name])
}

function prepare(page: Page): void {
  if (page.place === 'wrap') preparedHead(page)
}

export function wrapListener(runtime: Runtime, given: unknown): RequestListener {
  const { settings, hooks } = runtime
  const refused = optionNeedingFramework(settings)
  if (refused) {
    throw new TypeError(
      `pagekeep: the \`${refused}\` option needs the framework's request, which wrap() comes before. Use app.use(cache)`,
    )
  }
  const koaApps = isKoaApp(given) ? [given] : loadedExports(/[\\/]lib[\\/]application\.js$/, 'prototype')
  for (const app of koaApps) if (isKoaApp(app)) watchContexts(app)
  const listener = (isKoaApp(given) ? given.callback() : given) as RequestListener
  if (typeof listener !== 'function') throw badInput('wrap()', 'a request listener, an Express app or a Koa app', given)

  trackViews(listener)
  for (const response of loadedExports(/[\\/]lib[\\/]express\.js$/, 'response')) trackRenderingApps(response)
  hooks.stored.add(prepare)
  const watchResponse = refuseHiddenRequests(runtime, listener)
  // An Express or Koa app is spared the look at its call stack.
  const isKnownApp = isKoaApp(given) || 'handle' in listener

  const enterApp = (server: unknown, exchange: NodeExchange, forward: Forward): unknown => {
    const { context } = forward
    const { req, res } = exchange
    const adopt = (inner: Exchange): void => {
      exchange.inner = inner
      inner.locals().pageCache = context
      context.render.secrets?.watchSlots()
      context.render.inputs?.watchHolders()
    }
    adopt(new ExpressExchange(req, res))
    if (!isKnownApp) watchResponse(res, () => exchange.inner instanceof KoaExchange)
    onContext(req, (ctx) => {
      adopt(new KoaExchange(ctx))
      trackKoaViews(ctx)
    })
    const result: unknown = runInContext(context, () => listener.call(server, req, res))
    // Only Koa's promise says that the app is done: another listener may go on writing after its own.
    return exchange.inner instanceof KoaExchange && result instanceof Promise
      ? result.finally(() => forward.finished())
      : result
  }

  return function wrapped(this: unknown, req, res) {
    const exchange = new NodeExchange(req, res, listener)
    const step = handle(runtime, exchange)
    // What the listener throws or rejects with goes where it would have gone without us.
    if (step instanceof Promise) {
      return step.then((next) => (next.page ? sendDirectly(settings, req, res, next) : enterApp(this, exchange, next)))
    }
    return step.page ? sendDirectly(settings, req, res, step) : enterApp(this, exchange, step)
  }
}
