import { chooseEncoding, negotiate } from '../flow/negotiate.ts'
import type { Call } from '../flow/tap.ts'
import type { Page } from '../page/page.ts'
import type { KoaContext } from './koa-context.ts'

/** Serves a page whose head is on the response. */
export function serveToKoa(ctx: KoaContext, page: Page): void {
  // Koa words this response itself. Its 404 is not explicit, so middleware above can still make it a 200 with a body.
  if (page.form === 'none' && page.status === 404) return
  ctx.status = page.status
  if (page.statusMessage && ctx.req.httpVersionMajor < 2) ctx.message = page.statusMessage
  if (page.form !== 'none' && page.status !== 204) restoreBody(ctx, page)
}

/** A fresh value each time, since middleware may change it in place. */
function asItWasSet({ body, form }: Page): unknown {
  if (form === 'bytes') return Buffer.from(body)
  const text = body.toString()
  // Koa would send a parsed string without its quotes.
  return form === 'text' || /^["n]/.test(text) ? text : JSON.parse(text)
}

export function setBody(ctx: KoaContext, page: Page): unknown {
  const hadType = ctx.res.hasHeader('content-type')
  const body = asItWasSet(page)
  ctx.body = body
  if (!hadType) ctx.res.removeHeader('content-type')
  return body
}

/**
 * Middleware above finds the whole page in `ctx.body`, as it did on the miss. Only if it leaves that alone do our
 * validator, ranges and encodings describe what goes out, so they are applied when Koa ends the response.
 */
function restoreBody(ctx: KoaContext, page: Page): void {
  const { req, res } = ctx
  const body = setBody(ctx, page)

  const isUntouched = (): boolean => {
    if (ctx.body !== body || res.statusCode !== page.status || res.headersSent) return false
    return (
      typeof body === 'string' || page.body.equals(Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body)))
    )
  }
  if (chooseEncoding(req.headers, page) && ctx.compress === undefined) {
    // koa-compress stands aside when this is false.
    const set = (value: unknown): unknown => Object.defineProperty(ctx, 'compress', { value, writable: true })
    Object.defineProperty(ctx, 'compress', { configurable: true, get: () => (isUntouched() ? false : undefined), set })
  }
  const patchable = res as unknown as { end: Call }
  const { end } = patchable
  patchable.end = (...args) =>
    ctx.respond !== false && isUntouched() ? end.call(res, negotiate(req, res, page)) : end.apply(res, args)
}
