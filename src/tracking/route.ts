import * as z from 'zod'
import type { RouteOptions } from '../model/route.ts'
import type { AnyRequest, Middleware, Tag } from '../model/types.ts'
import { checkOptions, field, pathList, tagList } from '../options/check.ts'
import { LIFETIME_OPTIONS, ttlField } from '../options/schema.ts'
import { toDuration, toTime } from '../options/units.ts'
import { shared } from '../support/shared.ts'
import { type Context, type ContextServices, contextOf, runInContext } from './context.ts'
import type { Ttl } from './render-state.ts'

const routeFields = {
  ttl: ttlField,
  staleWhileRevalidate: field.duration,
  staleIfError: field.duration,
  tags: z.union([field.callback, tagList]).describe('a list of tags, or a function of the request that returns one'),
  dependsOn: pathList,
  public: field.flag,
} satisfies Record<keyof RouteOptions, z.ZodType>

/** Applies a route's options to one request. */
export type RouteRule = (context: Context, request: unknown) => void

export function resolveTtl(
  ttl: number | ((request: unknown) => unknown),
  request: unknown,
  services?: ContextServices,
): Ttl {
  if (typeof ttl === 'number') return ttl
  const result = ttl(request)
  services?.reporter.checkLifetime(result)
  return result instanceof Date ? new Date(toTime(result, 'ttl')) : toDuration(result, 'the result of ttl()')
}

const routes = shared('routes', () => ({ hasPublic: false }))

/** Until this is true, no page can be open to a visitor with a cookie, so such a request need not be followed at all. */
export function anyRouteIsPublic(): boolean {
  return routes.hasPublic
}

export function routeRule(caller: string, options: RouteOptions<never> | undefined): RouteRule {
  const { ttl, tags, dependsOn, ...flags } = checkOptions(caller, routeFields, options)
  routes.hasPublic ||= flags.public === true
  return (context, request) => {
    try {
      for (const name of LIFETIME_OPTIONS) context.services?.reporter.checkLifetime(options?.[name])
      Object.assign(context.render.route, flags)
      if (ttl !== undefined) context.render.route.ttl = resolveTtl(ttl, request, context.services)
      if (tags) context.tag(typeof tags === 'function' ? (tags(request) as Tag[]) : tags)
      if (dependsOn) context.dependOn(dependsOn)
    } catch (error) {
      context.render.error = error
      context.dependencies.refusal = { reason: 'callback-error' }
    }
    context.render.changed()
  }
}

export const optOut: RouteRule = (context) => {
  context.dependencies.refusal = { reason: 'opted-out' }
  context.render.changed()
}

function asMiddleware(rule: RouteRule): Middleware {
  return (request, responseOrNext, next) => {
    const context = contextOf(request)
    rule(context, request)
    // Entering the context again recovers it if middleware in between has lost it.
    return runInContext(context, (typeof responseOrNext === 'function' ? responseOrNext : next) as () => void)
  }
}

/**
 * Sets the lifetime, tags or files of a route's or a group's pages.
 *
 * @example app.get('/trending', cacheRoute({ ttl: '5m', tags: ['posts'] }), handler)
 */
export function cacheRoute<Request = AnyRequest>(options?: RouteOptions<Request>): Middleware {
  return asMiddleware(routeRule('cacheRoute()', options))
}

/** Keeps a route's or a group's pages out of the cache, whatever else applies to them. */
export function doNotCache(): Middleware {
  return asMiddleware(optOut)
}
