import { Stream } from 'node:stream'
import type { BodySink, Recording } from '../flow/recording.ts'
import { setMethod } from '../support/set-method.ts'
import type { KoaContext } from './koa-context.ts'

/*
 * Koa writes the response only after all middleware has returned, and middleware above the cache may change the body
 * first. So the body is recorded from `ctx.body` as we find it.
 */

export function recordBody(ctx: KoaContext, recording: Recording): void {
  const { body } = ctx
  if (body) recording.noteSource(body)
  if (body === undefined || body === null) recording.divert('none')?.end()
  else if (typeof body === 'string') recordWhole(recording.divert('text'), () => body)
  else if (Buffer.isBuffer(body)) recordWhole(recording.divert('bytes'), () => body)
  else if (isNodeStream(ctx, body))
    listenTo(
      body,
      recording.divert('bytes', () => ctx.body === body),
    )
  else if (ctx.app.compose && isWebBody(body)) teeWebBody(ctx, body, recording.divert('bytes'))
  else recordWhole(recording.divert('json'), () => JSON.stringify(body))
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

export function isNodeStream(ctx: KoaContext, body: unknown): body is Stream {
  const { pipe, read, emit } = body as Record<string, unknown>
  const looksLikeOne = [pipe, read, emit].every((method) => typeof method === 'function')
  return body instanceof Stream || (ctx.app.compose !== undefined && looksLikeOne)
}

/** Overhears the stream's events. A `data` listener would start it flowing before Koa is ready. */
function listenTo(stream: Stream, sink: BodySink | undefined): void {
  if (!sink) return
  const { emit } = stream
  setMethod(stream, 'emit', function (this: Stream, event: string | symbol, ...args: unknown[]): boolean {
    if (event === 'data') passOn(args[0], sink)
    else if (event === 'end') sink.end()
    else if (event === 'error') sink.cut()
    return emit.call(this, event, ...args)
  })
}

function passOn(chunk: unknown, sink: BodySink): void {
  if (typeof chunk === 'string' || chunk instanceof Uint8Array) sink.chunk(chunk)
  else sink.cut()
}

type WebBody = ReadableStream | Blob | Response

export function isWebBody(body: unknown): body is WebBody {
  // Touching the global Response loads Node's whole fetch implementation.
  return (
    body instanceof ReadableStream ||
    body instanceof Blob ||
    Object.prototype.toString.call(body) === '[object Response]'
  )
}

export function webStreamOf(body: WebBody): ReadableStream | null {
  return body instanceof ReadableStream ? body : body instanceof Blob ? body.stream() : body.body
}

function teeWebBody(ctx: KoaContext, body: WebBody, sink: BodySink | undefined): void {
  if (!sink) return
  const stream = webStreamOf(body)
  if (!stream) sink.end()
  else if (stream.locked) sink.cut()
  else {
    ctx.body = stream.pipeThrough(
      new TransformStream({
        transform(chunk, controller): void {
          passOn(chunk, sink)
          controller.enqueue(chunk)
        },
        flush: () => sink.end(),
      }),
    )
  }
}
