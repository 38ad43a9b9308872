import type { IncomingMessage, OutgoingHttpHeaders, RequestListener, ServerResponse } from 'node:http'
import type { AnyFunction } from '../../model/exchange.ts'
import type { RouteOptions } from '../../model/route.ts'

/* The parts of Fastify that we use, so that neither it nor its types are a dependency. */

export interface RouteConfig {
  url?: string
  cache?: RouteOptions<never> | false
}

export interface Request {
  raw: IncomingMessage
  server: { routing: RequestListener; printRoutes(options?: { includeMeta: string[] }): string }
  originalUrl: string
  routeOptions: { handler: AnyFunction }
  body?: unknown
  user?: unknown
}

export interface Reply {
  raw: ServerResponse
  /** What @fastify/view gives to every template. */
  locals?: Record<string, unknown> | null
  getHeaders(): OutgoingHttpHeaders
  removeHeader(name: string): unknown
  hijack(): unknown
}

export type Done = (error?: Error) => void

export type Hook = (request: Request, reply: Reply, done: Done) => void

export interface App {
  addHook(name: 'preHandler', hook: Hook): unknown
  addHook(name: 'onError', hook: (request: Request, reply: Reply, error: unknown, done: Done) => void): unknown
  addHook(name: 'onRoute', hook: (route: { url: string; config?: RouteConfig }) => void): unknown
}
