import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'

/** The part of Koa's `ctx` that we use, so that neither Koa nor its types are a dependency. */
export interface KoaContext {
  req: IncomingMessage
  res: ServerResponse
  app: {
    callback(): RequestListener
    middleware: unknown[]
    emit(event: 'error', error: Error, ctx: KoaContext): unknown
    /** Since Koa 3. */
    compose?: unknown
  }
  request: { body?: unknown }
  method: string
  url: string
  originalUrl: string
  state: Record<string, unknown>
  status: number
  body: unknown
  respond?: boolean
  compress?: boolean | undefined
}
