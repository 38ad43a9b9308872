import type { IncomingMessage, ServerResponse } from 'node:http'
import * as z from 'zod'
import type { KoaContext } from '../../adapters/koa/context.ts'
import type { ResponseCache } from '../../model/cache.ts'
import type { AnyRequest, Middleware } from '../../model/types.ts'
import { checkOptions, field } from '../../options/check.ts'
import { contextOf } from '../../tracking/context.ts'
import { warmFields } from '../../warm/options.ts'
import { createApi } from './api.ts'
import { type Asked, writeReply } from './http.ts'

/** Give `token`, `authorize` or both. Either is then enough. */
export interface AdminOptions<Request = AnyRequest> {
  /** The page asks for it, and scripts send it as `Authorization: Bearer`. */
  token?: string | undefined
  /** Lets a request in by returning true. */
  authorize?: ((request: Request) => boolean | undefined | Promise<boolean | undefined>) | undefined
  /** For `app.use` with no path, as in Koa: requests outside this one go on to the app. */
  path?: string | undefined
  /** Where warm-ups send their requests. Default: this server's own address, under the host name that the admin used. */
  baseUrl?: string | URL | undefined
}

const fields = {
  token: z
    .string()
    .regex(/^[!-~]+$/)
    .describe('text of printable ASCII characters, without spaces'),
  authorize: field.callback,
  path: z.string().startsWith('/').describe("a path that starts with '/'"),
  baseUrl: warmFields.baseUrl,
} satisfies Record<keyof AdminOptions, z.ZodType>

/**
 * An admin page, a JSON API and Prometheus metrics, as middleware for Express, Koa and Connect.
 *
 * @example app.use(cacheAdmin(cache, { path: '/_cache', token: process.env.PAGEKEEP_TOKEN }))
 */
export function cacheAdmin<Request = AnyRequest>(cache: ResponseCache, options: AdminOptions<Request>): Middleware {
  const { path = '', ...settings } = checkOptions('cacheAdmin()', fields, options)
  if (!settings.token && !settings.authorize) {
    const hint = 'token' in Object(options) ? ' The token that it was given is undefined, as an unset variable is.' : ''
    throw new TypeError(
      `pagekeep: cacheAdmin() needs "token" or "authorize". It does not start without authentication.${hint}`,
    )
  }
  const api = createApi(cache, settings)
  const prefix = path.replace(/\/+$/, '')
  const isOurs = (url: string): boolean => url.startsWith(prefix) && /^([/?]|$)/.test(url.slice(prefix.length))

  const answer = async (asked: Asked): Promise<void> => {
    contextOf(asked.req).dependencies.refuse({ reason: 'opted-out' })
    await writeReply(asked.res, await api({ ...asked, url: asked.url.slice(prefix.length) }))
  }

  return (request, second, next) => {
    if (typeof second === 'function') {
      const ctx = request as KoaContext
      if (!isOurs(ctx.url)) return second()
      ctx.respond = false
      return answer({ req: ctx.req, res: ctx.res, request, url: ctx.url, parsedBody: ctx.request.body })
    }
    const req = request as IncomingMessage & { url: string; body?: unknown }
    if (!isOurs(req.url)) return next?.()
    return void answer({ req, res: second as ServerResponse, request, url: req.url, parsedBody: req.body }).catch(next)
  }
}
