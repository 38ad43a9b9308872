import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { ClientRequest, IncomingMessage } from 'node:http'
import type { HeaderValues } from '../../http/headers.ts'
import { attempt } from '../../support/awaitable.ts'
import type { Context } from '../../tracking/context.ts'
import { storage } from '../../tracking/storage.ts'
import { CALL_CHANNELS, type Outgoing, originOfCall, type UndiciRequest } from '../outgoing.ts'
import { Call, type Tracking } from './call.ts'
import { followDispatchers } from './dispatchers.ts'

interface UndiciAnswer {
  request: UndiciRequest
  /** Its headers are names and values in turn, or on HTTP/2 in some versions an object. */
  response: { statusCode: number; headers: (Buffer | string)[] | HeaderValues }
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
  const calls = new WeakMap<object, Call>()
  /** The requests of undici's whose answer has come whole. */
  const complete = new WeakSet<object>()
  /** For each render, the origins that it has been redirected to, and the tracked origin that sent it to each. */
  const redirects = new WeakMap<Context, Map<string, string>>()

  function start(request: Outgoing['request']): Call | undefined {
    const origin = originOfCall(request)
    if (origin === undefined) return undefined
    const context = storage.getStore() as Context | undefined
    const tracked = origins.has(origin) ? origin : context && redirects.get(context)?.get(origin)
    return tracked === undefined ? undefined : new Call(tracking, tracked, origin, request)
  }

  function answered(call: Call, ...answer: Parameters<Call['answered']>): void {
    const { context, origin } = call
    const target = call.answered(...answer)
    if (context && target) redirects.set(context, (redirects.get(context) ?? new Map()).set(target, origin))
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

  const dispatched = followDispatchers(host, start)
  for (const name of CALL_CHANNELS) {
    on<Outgoing>(name, ({ request }) => {
      if (calls.has(request)) return
      const call = 'getHeader' in request ? start(request) : dispatched(request)
      if (!call) return
      calls.set(request, call)
      if ('getHeader' in request) request.once('close', () => call.ended())
    })
  }
  on<{ request: ClientRequest; response: IncomingMessage }>('http.client.response.finish', ({ request, response }) => {
    const call = calls.get(request)
    if (call) answered(call, response.statusCode ?? 0, response.headers as HeaderValues, () => response.complete)
  })
  on<UndiciAnswer>('undici:request:headers', ({ request, response }) => {
    const call = calls.get(request)
    if (call && response.statusCode >= 200)
      answered(call, response.statusCode, headersOf(response), () => complete.has(request))
  })
  on<Outgoing>('undici:request:trailers', ({ request }) => complete.add(request))
  on<Outgoing>('undici:request:error', ({ request }) => calls.get(request)?.ended())
}
