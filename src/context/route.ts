import * as z from 'zod'
import { type Checked, checkOptions, field, pathList, tagList } from '../options/check.ts'
import { LIFETIME_OPTIONS, ttlField } from '../options/schema.ts'
import { toDuration, toTime } from '../options/units.ts'
import type { AnyRequest, Duration, Middleware } from '../types.ts'
import type { ContextHost, Registrations, Ttl } from './context.ts'
import { contextOf, runInContext } from './current.ts'

export interface RouteOptions<Request = AnyRequest> {
  /** Replaces the response's own lifetime and the `ttl` option. The nearest route's wins. */
  ttl?: Duration | ((request: Request) => Duration | Date) | undefined
  /** The stale windows, in place of the response's and the cache's. */
  staleWhileRevalidate?: Duration | undefined
  staleIfError?: Duration | undefined
  /** Added to the page's tags. */
  tags?: string | readonly string[] | ((request: Request) => string | readonly string[]) | undefined
  dependsOn?: string | URL | readonly (string | URL)[] | undefined
  /** The page is the same for everyone, so visitors with credentials may read and write it. */
  public?: boolean | undefined
}

const routeFields = {
  ttl: ttlField,
  staleWhileRevalidate: field.duration,
  staleIfError: field.duration,
  tags: z.union([field.callback, tagList]).describe('a list of tags, or a function of the request that returns one'),
  dependsOn: pathList,
  public: field.flag,
} satisfies Record<keyof RouteOptions, z.ZodType>

/** Applies a route's options to one request. */
export type RouteRule = (context: Registrations, request: unknown) => void

export function resolveTtl(
  ttl: NonNullable<Checked<typeof routeFields>['ttl']>,
  request: unknown,
  host?: ContextHost,
): Ttl {
  if (typeof ttl === 'number') return ttl
  const result = ttl(request)
  host?.noteLifetime(result)
  return result instanceof Date ? new Date(toTime(result, 'ttl')) : toDuration(result, 'the result of ttl()')
}

let hasPublicRoute = false

/** Until this is true, no page can be open to a visitor with a cookie, so such a request need not be followed at all. */
export function anyRouteIsPublic(): boolean {
  return hasPublicRoute
}

export function routeRule(caller: string, options: RouteOptions<never> | undefined): RouteRule {
  const { ttl, tags, dependsOn, ...flags } = checkOptions(caller, routeFields, options)
  hasPublicRoute ||= flags.public === true
  return (context, request) => {
    try {
      for (const name of LIFETIME_OPTIONS) context.host?.noteLifetime(options?.[name])
      Object.assign(context.route, flags)
      if (ttl !== undefined) context.route.ttl = resolveTtl(ttl, request, context.host)
      if (tags) context.tag(typeof tags === 'function' ? (tags(request) as string[]) : tags)
      if (dependsOn) context.dependOn(dependsOn)
    } catch (error) {
      context.error = error
      context.refusal = { reason: 'callback-error' }
    }
    context.onChange?.()
  }
}

export const optOut: RouteRule = (context) => {
  context.refusal = { reason: 'opted-out' }
  context.onChange?.()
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
