import type { IncomingMessage } from 'node:http'
import { hasMethods, setMethod } from '../../support/objects.ts'
import type { KoaContext } from './context.ts'

/*
 * `koa.callback()` hides both the app and each `ctx`, yet `wrap` needs `ctx.state`: to notice a signed-in user, and to
 * give views their helper. So Koa's `createContext` is wrapped. For other requests the wrapper does nothing.
 */

export interface KoaApp {
  createContext(req: Waiting, res: unknown): KoaContext
  callback(): (req: never, res: never) => unknown
}

const watched = new WeakSet<object>()
const LISTENER = Symbol('pagekeep.onContext')

type Waiting = IncomingMessage & { [LISTENER]?: (ctx: KoaContext) => void }

export function isKoaApp(value: unknown): value is KoaApp {
  return hasMethods(value, 'createContext', 'callback', 'handleRequest')
}

export function watchContexts(app: KoaApp): void {
  const { createContext } = app
  if (watched.has(createContext)) return
  setMethod(app, 'createContext', function (this: KoaApp, req, res) {
    const ctx = createContext.call(this, req, res)
    req[LISTENER]?.(ctx)
    return ctx
  })
  watched.add(app.createContext)
}

export function onContext(req: Waiting, listener: (ctx: KoaContext) => void): void {
  req[LISTENER] = listener
}
