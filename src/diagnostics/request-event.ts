import type { Exchange } from '../model/exchange.ts'
import type { RequestEvent } from '../model/types.ts'

/** A request as events tell of it. One that was bypassed has only its exchange. */
export interface Reported {
  exchange: Exchange
  pathRoute?: { pattern: string } | undefined
  isBackground: boolean
  /** By `performance.now()`. */
  arrivedAt?: number
}

/** An entry of the `routes` option says more than a framework's route that takes every path. */
export function routeOf({ exchange, pathRoute }: Reported): string | undefined {
  const route = exchange.route()
  return route === undefined || /^[/{(]*[.*]/.test(route) ? (pathRoute?.pattern ?? route) : route
}

export function requestEvent<More extends object>(
  request: Reported,
  route: string | undefined,
  more: More,
): RequestEvent & More {
  const { exchange, isBackground, arrivedAt } = request
  const duration = arrivedAt === undefined ? 0 : performance.now() - arrivedAt
  const event = {
    method: exchange.req.method ?? '',
    url: exchange.url,
    route,
    duration,
    background: isBackground,
    ...more,
  }
  // Not enumerable, so that an event can still be logged or turned into JSON.
  const value = exchange.place === 'wrap' ? exchange.req : exchange.request
  return Object.defineProperty(event, 'request', { value }) as RequestEvent & More
}
