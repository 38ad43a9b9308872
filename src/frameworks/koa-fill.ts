import { pipeline, Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { fillingStream } from '../dynamic/filter.ts'
import type { Stage } from '../dynamic/filter-response.ts'
import { encodingIn } from '../http/encodings.ts'
import { ignore } from '../support/awaitable.ts'
import { isNodeStream, isWebBody, webStreamOf } from './koa-body.ts'
import type { KoaContext } from './koa-context.ts'
import { fromJson } from './koa-serve.ts'

/** Passes `ctx.body` through a stage, so that middleware above the cache never sees a marker. */
export async function fillBody(ctx: KoaContext, stage: Stage): Promise<void> {
  const { body, res } = ctx
  if (body === undefined || body === null) return
  const isStream = isNodeStream(ctx, body) || (ctx.app.compose !== undefined && isWebBody(body))
  if (!stage.hasMarkers() && !(isStream && !res.hasHeader('content-length') && stage.expectsMarkers())) return

  const filter = fillingStream(stage.fill, encodingIn(res.getHeader('content-encoding')))
  if (isStream) {
    const source = isWebBody(body) ? Readable.from(webStreamOf(body) ?? []) : (body as Readable)
    // Koa hears of an error through the last stream.
    pipeline(source, filter, ignore)
    ctx.body = filter
    if (!res.headersSent) res.removeHeader('content-length')
    return
  }
  const isJson = typeof body !== 'string' && !Buffer.isBuffer(body)
  const filled = await buffer(filter.end(isJson ? JSON.stringify(body) : body))
  ctx.body = Buffer.isBuffer(body) ? filled : isJson ? fromJson(filled.toString()) : filled.toString()
}
