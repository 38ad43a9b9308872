import type { ServerResponse } from 'node:http'
import { setMethod } from '../support/objects.ts'
import { streamOf } from './protocol.ts'

/* While output waits in the cache, the app and its error handlers must find the response as if it had left. */

/** Node itself then refuses to change the headers. Gives the way back, which also undoes a change of status. */
export function actAsSent(res: ServerResponse & { _header?: unknown }): () => void {
  const holder = streamOf(res) ?? res
  const { statusCode, _header } = res
  const message = holder === res ? res.statusMessage : undefined
  Object.defineProperty(holder, 'headersSent', { configurable: true, value: true })
  if (holder === res) res._header = 'held'
  return () => {
    Reflect.deleteProperty(holder, 'headersSent')
    Object.assign(res, { statusCode }, holder === res && { _header, statusMessage: message })
  }
}

export function headersSentError(res: ServerResponse): Error {
  const code = streamOf(res) ? 'ERR_HTTP2_HEADERS_SENT' : 'ERR_HTTP_HEADERS_SENT'
  return Object.assign(new Error('Cannot write headers after they are sent to the client'), { code })
}

export function actAsEnded(res: ServerResponse): () => void {
  Object.defineProperty(res, 'writableEnded', { configurable: true, value: true })
  return () => void Reflect.deleteProperty(res, 'writableEnded')
}

interface Destroyable {
  destroy(error?: Error): unknown
}

const deferred = new WeakMap<Destroyable, { holds: number; isWanted: boolean; destroy: Destroyable['destroy'] }>()

function defer(target: Destroyable): () => void {
  const state = deferred.get(target) ?? { holds: 0, isWanted: false, destroy: target.destroy }
  deferred.set(target, state)
  if (state.holds++ === 0) {
    setMethod(target, 'destroy', (error) => {
      if (error) return state.destroy.call(target, error)
      state.isWanted = true
      return target
    })
  }
  return () => {
    if (--state.holds > 0) return
    deferred.delete(target)
    target.destroy = state.destroy
    if (state.isWanted) target.destroy()
  }
}

/**
 * Express destroys the connection when a handler fails after it has answered, trusting that the answer is on the wire.
 * That waits until the result is called.
 */
export function deferDestroy(res: ServerResponse): () => void {
  const connection = streamOf(res) ?? res.socket
  const releases = (connection ? [res, connection] : [res]).map(defer)
  return () => {
    for (const release of releases.splice(0)) release()
  }
}
