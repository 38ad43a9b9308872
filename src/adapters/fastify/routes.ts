import { show } from '../../support/errors.ts'
import { memoize } from '../../support/memoize.ts'
import { optOut, type RouteRule, routeRule } from '../../tracking/route.ts'
import { constraintFinder } from './constraints.ts'
import type { Hook, Request, RouteConfig } from './types.ts'

export interface Route {
  pattern: string | undefined
  rule: RouteRule | undefined
}

/** Fastify's own record of a route. */
interface RouteContext {
  config: RouteConfig
  preHandler: Hook[]
  logLevel: unknown
}

export function ruleOf(url: string | undefined, options: RouteConfig['cache']): RouteRule | undefined {
  if (options === undefined) return undefined
  return options === false ? optOut : routeRule(`config.cache of the route ${show(url)}`, options)
}

/**
 * Gives the way to find a request's route, and puts `last` after each route's `preHandler` hooks. `onRoute` could do that
 * only for routes that are added once the plugin has loaded, which leaves out those after a `register` with no `await`.
 * So it takes Fastify's own record, and finds no route on a version that keeps that differently.
 */
export function routeFinder(last: Hook): (request: Request) => Route | undefined {
  const isConstrained = constraintFinder()
  const routeOf = memoize((context: RouteContext, server: Request['server']): Route => {
    const { url, cache } = context.config
    // A guard may refuse with `reply.callNotFound()`, which must not find the page that it guards.
    const rule = url === undefined || isConstrained(server, context) ? optOut : ruleOf(url, cache)
    if (url !== undefined) context.preHandler.push(last)
    return { pattern: url, rule }
  }, new WeakMap())
  let key: symbol | undefined
  return (request) => {
    key ??= Object.getOwnPropertySymbols(request).find(({ description }) => description === 'fastify.context')
    const context = key && (request as unknown as Record<symbol, RouteContext | undefined>)[key]
    return context && Array.isArray(context.preHandler) ? routeOf(context, request.server) : undefined
  }
}
