import { pipeline, Readable, Stream } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { encodingIn } from '../../http/encodings.ts'
import type { BodyTransform } from '../../node/body-transform.ts'
import type { BodyObserver, BodySink } from '../../node/intercept.ts'
import { ignore } from '../../support/awaitable.ts'
import { hasMethods, setMethod } from '../../support/objects.ts'
import { overhear } from '../web-streams.ts'
import type { KoaContext } from './context.ts'
import { fromJson } from './serve.ts'

/*
 * Koa writes the response only after all middleware has returned, and middleware above the cache may change the body
 * first. So the body is recorded from `ctx.body` as we find it.
 */

export function recordBody(ctx: KoaContext, observer: BodyObserver): void {
  const { body } = ctx
  const isStillThere = (): boolean => ctx.body === body
  if (body) observer.source(body)
  if (body === undefined || body === null) observer.divert('none')?.end()
  else if (typeof body === 'string') recordWhole(observer.divert('text'), () => body)
  else if (Buffer.isBuffer(body)) recordWhole(observer.divert('bytes'), () => body)
  else if (isNodeStream(ctx, body)) listenTo(body, observer.divert('bytes', isStillThere))
  else if (ctx.app.compose && isWebBody(body)) teeWebBody(ctx, body, observer.divert('bytes'))
  else recordWhole(observer.divert('json'), () => JSON.stringify(body))
}

function recordWhole(sink: BodySink | undefined, read: () => string | Buffer): void {
  try {
    sink?.chunk(read(), true)
    sink?.end()
  } catch {
    // What cannot be serialised is Koa's to report, or for middleware above to replace.
    sink?.cut()
  }
}

function isNodeStream(ctx: KoaContext, body: unknown): body is Stream {
  return body instanceof Stream || (ctx.app.compose !== undefined && hasMethods(body, 'pipe', 'read', 'emit'))
}

/** Overhears the stream's events. A `data` listener would start it flowing before Koa is ready. */
function listenTo(stream: Stream, sink: BodySink | undefined): void {
  if (!sink) return
  const { emit } = stream
  setMethod(stream, 'emit', function (this: Stream, event: string | symbol, ...args: unknown[]): boolean {
    if (event === 'data') passOn(args[0], sink)
    else if (event === 'error') sink.cut()
    const isHeard = emit.call(this, event, ...args)
    // After the app's own listeners, which may add trailers.
    if (event === 'end') sink.end()
    return isHeard
  })
}

function passOn(chunk: unknown, sink: BodySink): void {
  if (typeof chunk === 'string' || chunk instanceof Uint8Array) sink.chunk(chunk)
  else sink.cut()
}

type WebBody = ReadableStream | Blob | Response

function isWebBody(body: unknown): body is WebBody {
  // Touching the global Response loads Node's whole fetch implementation.
  return (
    body instanceof ReadableStream ||
    body instanceof Blob ||
    Object.prototype.toString.call(body) === '[object Response]'
  )
}

function webStreamOf(body: WebBody): ReadableStream | null {
  return body instanceof ReadableStream ? body : body instanceof Blob ? body.stream() : body.body
}

function teeWebBody(ctx: KoaContext, body: WebBody, sink: BodySink | undefined): void {
  if (!sink) return
  const stream = webStreamOf(body)
  if (!stream) sink.end()
  else if (stream.locked) sink.cut()
  else
    ctx.body = overhear(
      stream,
      (chunk) => passOn(chunk, sink),
      () => sink.end(),
    )
}

/** Passes `ctx.body` through a transform, so that middleware above the cache never sees a marker. */
export async function fillBody(ctx: KoaContext, transform: BodyTransform): Promise<void> {
  const { body, res } = ctx
  transform.markApplied()
  if (body === undefined || body === null) return
  const isStream = isNodeStream(ctx, body) || (ctx.app.compose !== undefined && isWebBody(body))
  if (!transform.mayHoldMarkers(isStream)) return

  const filter = transform.createStream(encodingIn(res.getHeader('content-encoding')))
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
