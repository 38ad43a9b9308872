import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { ClientRequest, IncomingMessage } from 'node:http'
import type { HeaderValues } from '../../http/headers.ts'
import { attempt } from '../../support/awaitable.ts'
import type { Context } from '../../tracking/context.ts'
import { storage } from '../../tracking/storage.ts'
import { CALL_CHANNELS, type Outgoing, originOfCall, type UndiciRequest } from '../outgoing.ts'
import { Call, type Tracking } from './call.ts'
import { Dispatchers } from './dispatchers.ts'

interface UndiciAnswer {
  request: UndiciRequest
  /** Its headers are names and values in turn, or on HTTP/2 in some versions an object. */
  response: { statusCode: number; headers: (Buffer | string)[] | HeaderValues }
}

interface Seen {
  call: Call
  /** The origin that was asked, and the render that asked it. */
  origin: string
  context: Context | undefined
  isComplete: boolean
}

function headersOf({ headers }: UndiciAnswer['response']): HeaderValues {
  if (!Array.isArray(headers)) return headers
  const found: Record<string, string[]> = Object.create(null)
  for (let at = 0; at < headers.length; at += 2) {
    const name = String(headers[at]).toLowerCase()
    found[name] = [...(found[name] ?? []), headers[at + 1]?.toString('latin1') ?? '']
  }
  return found
}

/** Follows the calls to these origins until the host is closed. It only listens, and nothing here throws. */
export function watchCalls(tracking: Tracking, origins: ReadonlySet<string>): void {
  const { host, instrumentation } = tracking
  const seen = new WeakMap<object, Seen>()
  /** For each render, the origins that it has been redirected to, and the tracked origin that sent it to each. */
  const redirects = new WeakMap<Context, Map<string, string>>()

  function start(request: Outgoing['request']): Seen | undefined {
    const origin = originOfCall(request)
    if (origin === undefined) return undefined
    const context = storage.getStore() as Context | undefined
    const tracked = origins.has(origin) ? origin : context && redirects.get(context)?.get(origin)
    if (tracked === undefined) return undefined
    const url = origin + request.path.replace(/^https?:\/\/[^/]*/, '')
    return { call: new Call(tracking, tracked, request.method, url), origin, context, isComplete: false }
  }

  function answered({ call, origin, context }: Seen, ...answer: Parameters<Call['answered']>): void {
    const location = call.answered(...answer)
    const target = location && URL.parse(location, origin)?.origin
    if (context && target) redirects.set(context, (redirects.get(context) ?? new Map()).set(target, call.origin))
  }

  function on<Message>(name: string, listener: (message: Message) => void): void {
    const guarded = (message: unknown): unknown =>
      attempt(
        () => listener(message as Message),
        (error) => instrumentation.report(error),
      )
    subscribe(name, guarded)
    host.onClose(() => unsubscribe(name, guarded))
  }

  const dispatchers = new Dispatchers<Seen>(host, start)
  for (const name of CALL_CHANNELS) {
    on<Outgoing>(name, ({ request }) => {
      if (seen.has(request)) return
      const found = 'getHeader' in request ? start(request) : dispatchers.take(request)
      if (!found) return
      seen.set(request, found)
      if ('getHeader' in request) request.once('close', () => found.call.ended())
    })
  }
  on<{ request: ClientRequest; response: IncomingMessage }>('http.client.response.finish', ({ request, response }) => {
    const found = seen.get(request)
    if (found) answered(found, response.statusCode ?? 0, response.headers as HeaderValues, () => response.complete)
  })
  on<UndiciAnswer>('undici:request:headers', ({ request, response }) => {
    const found = seen.get(request)
    if (found && response.statusCode >= 200)
      answered(found, response.statusCode, headersOf(response), () => found.isComplete)
  })
  on<Outgoing>('undici:request:trailers', ({ request }) => {
    const found = seen.get(request)
    if (found) found.isComplete = true
  })
  on<Outgoing>('undici:request:error', ({ request }) => seen.get(request)?.call.ended())
}
