import type { AnyFunction } from '../code/inspect.ts'

/* Finds the functions that may have rendered a response, from what the routers leave on the request. */

interface ExpressLayer {
  route?: unknown
  method?: string
  handle: AnyFunction & { stack?: ExpressLayer[] }
}

export interface RoutedRequest {
  route?: { stack?: ExpressLayer[] }
  /** Express 4 keeps its router in `_router`, and throws if `router` is read. */
  app?: { parent?: unknown; _router?: { stack: ExpressLayer[] }; router?: { stack: ExpressLayer[] } }
  method?: string | undefined
}

function middlewareIn(stack: readonly ExpressLayer[]): AnyFunction[] {
  return stack.flatMap(({ route, handle }) => (route ? [] : handle.stack ? middlewareIn(handle.stack) : [handle]))
}

/** Whether no middleware runs before this one. Express 4 begins every stack with two layers of its own. */
export function isFirstInExpress({ app }: RoutedRequest, middleware: unknown): boolean {
  if (!app || app.parent) return false
  return (app._router ? app._router.stack[2] : app.router?.stack[0])?.handle === middleware
}

/** The route's handlers, or all plain middleware when no route answered. */
export function expressHandlers({ route, app, method = '' }: RoutedRequest): AnyFunction[] {
  const layers = route?.stack?.filter((layer) => !layer.method || layer.method === method.toLowerCase())
  return layers?.map(({ handle }) => handle) ?? middlewareIn((app?._router ?? app?.router)?.stack ?? [])
}

export interface RoutedContext {
  method: string
  /** Left by @koa/router. A layer with no methods is the router's own middleware. */
  matched?: { methods: string[]; stack: AnyFunction[] }[]
  app: { middleware: unknown[] }
}

export function koaHandlers({ matched = [], method, app }: RoutedContext): AnyFunction[] {
  const layers = matched.filter(({ methods }) => methods.length === 0 || methods.includes(method))
  return layers.some(({ methods }) => methods.length > 0)
    ? layers.flatMap(({ stack }) => stack)
    : (app.middleware as AnyFunction[])
}
