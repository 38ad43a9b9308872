import type { IncomingMessage, ServerResponse } from 'node:http'
import type { AnyFunction, Exchange } from '../../model/exchange.ts'
import { isSet, namesUser } from '../visitor.ts'
import type { Bindings, HonoContext, HonoRoute } from './context.ts'
import { watchRequest } from './inputs.ts'

const targetOf = (url: string): string => url.slice(url.indexOf('/', 'https://'.length))

/** Whether this is the path that Hono takes from the URL by itself. It decodes it, and may drop its last slash. */
function isPathOf(path: string, sent: string): boolean {
  const isSame = (whole: string): boolean => whole === path || whole === `${path}/`
  try {
    return isSame(sent) || isSame(decodeURI(sent))
  } catch {
    return false
  }
}

/** Hono keeps middleware and handlers in one list. What `app.use` adds takes `next`. */
const isEndpoint = ({ method, handler }: HonoRoute): boolean =>
  method !== 'ALL' || (handler.__COMPOSED_HANDLER ?? handler).length < 2

export class HonoExchange implements Exchange {
  readonly place = 'mount'
  readonly req: IncomingMessage
  readonly res: ServerResponse
  readonly request: HonoContext
  readonly url: string
  /** The cache's place among the request's middleware. */
  readonly index: number

  constructor(c: HonoContext, { incoming, outgoing }: Bindings) {
    this.req = incoming
    this.res = outgoing
    this.request = c
    this.url = incoming.url ?? ''
    this.index = c.req.routeIndex
  }

  /** A copy, which is all that Hono gives. */
  locals(): Record<string, unknown> {
    return this.request.var
  }

  /** `jwt()` and `jwk()` set `jwtPayload`, and may take their token from a header that is no known credential. */
  hasUser(): boolean {
    return isSet(this.request.get('user')) || isSet(this.request.get('jwtPayload')) || namesUser(this.req)
  }

  /** Hono's language middleware leaves its choice in a variable, and sets no header. */
  language(): string | undefined {
    const chosen = this.request.get('language')
    return typeof chosen === 'string' ? chosen : undefined
  }

  tokenSlots(): [object, string][] {
    return [[this.req, 'csrfToken']]
  }

  /** Asked when a watch begins, which a fragment may do even on a hit. */
  holders(): { request: object; state: object } {
    watchRequest(this.request, this.req)
    return { request: this.req, state: this.req }
  }

  /**
   * `app.mount` and `app.fetch` can give the app another URL, and `getPath` another path. One that Hono has only
   * normalised is the same.
   */
  routed(): { prefix: string; rest: string } {
    const { url } = this
    const { url: whole, path } = this.request.req
    const seen = targetOf(whole)
    const end = seen.includes('?') ? seen.indexOf('?') : seen.length
    if (!isPathOf(path, seen.slice(0, end))) return { prefix: '', rest: path + seen.slice(end) }
    return { prefix: '', rest: seen === url || seen === targetOf(new URL(`http://host${url}`).href) ? url : seen }
  }

  /** Hono matches before any middleware runs, so the route is known before it has been reached. */
  route(): string | undefined {
    const { matchedRoutes, routeIndex } = this.request.req
    return matchedRoutes.slice(routeIndex).find(isEndpoint)?.path
  }

  handlers(): AnyFunction[] {
    const { matchedRoutes, routeIndex } = this.request.req
    return matchedRoutes
      .slice(this.index + 1, routeIndex + 1)
      .map(({ handler }) => handler.__COMPOSED_HANDLER ?? handler)
  }
}
