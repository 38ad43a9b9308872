import http, { type IncomingMessage, type OutgoingHttpHeaders, type RequestListener } from 'node:http'
import type { Socket } from 'node:net'
import { type Duplex, duplexPair } from 'node:stream'
import type { TLSSocket } from 'node:tls'
import { ignore } from '../support/awaitable.ts'
import { shared } from '../support/shared.ts'

/** A way into the app, with what the app can see of the connection. */
export interface Entrance {
  listener: RequestListener
  connection: Partial<Pick<TLSSocket, 'encrypted' | 'remoteAddress' | 'remoteFamily' | 'localAddress' | 'localPort'>>
}

/** A request to make again, by the way that it first came in. */
export interface Replay extends Entrance {
  /** Whatever the sender wants to find again when the request comes in. */
  token?: object
  target: string
  headers: OutgoingHttpHeaders
}

const ownSockets = shared('ownSockets', () => new WeakMap<object, object | undefined>())

export function isReplayed(req: IncomingMessage): boolean {
  return ownSockets.has(req.socket)
}

export function tokenOf(req: IncomingMessage): object | undefined {
  return ownSockets.get(req.socket)
}

function listenerOf(server: http.Server): RequestListener {
  return (req, res) => server.emit('request', req, res)
}

/** The way that a request came in. Prefers all that listens to its server, which is more faithful than the app alone. */
export function entranceOf(req: IncomingMessage, app?: () => RequestListener | undefined): Entrance | undefined {
  const server = (req.socket as { server?: http.Server } | null)?.server
  const listener = server?.listenerCount('request') ? listenerOf(server) : app?.()
  if (!listener) return undefined
  const { encrypted, remoteAddress, remoteFamily, localAddress, localPort } = req.socket as TLSSocket
  return { listener, connection: { encrypted, remoteAddress, remoteFamily, localAddress, localPort } }
}

function asSocket(stream: Duplex, connection: Replay['connection']): Socket {
  const self = (): Duplex => stream
  const controls = { setTimeout: self, setNoDelay: self, setKeepAlive: self, ref: self, unref: self }
  const address = (): object => ({ address: connection.localAddress, port: connection.localPort })
  const tls = connection.encrypted && { getPeerCertificate: () => ({}) }
  return Object.assign(stream.on('error', ignore), controls, { address }, tls, connection) as unknown as Socket
}

/** Written by hand, since the HTTP client of another runtime may ignore the stream that it is given, and dial the host. */
function requestText({ target, headers }: Replay): string {
  if (/[^\x21-\xff]/.test(target)) throw new TypeError('the URL has unescaped characters')
  const lines = Object.entries(headers).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => {
      http.validateHeaderName(name)
      http.validateHeaderValue(name, String(value))
      return `${name}: ${value}`
    }),
  )
  return [`GET ${target} HTTP/1.1`, ...lines, 'Connection: close', '', ''].join('\r\n')
}

/**
 * Sends a GET through the app in this process, over a pair of streams and no network. Resolves with its status, or with
 * undefined if this runtime's server cannot read from a stream.
 */
export function replay(request: Replay, signal: AbortSignal): Promise<number | undefined> {
  const [client, far] = duplexPair()
  const served = asSocket(far, request.connection)
  ownSockets.set(served, request.token)
  return new Promise<number | undefined>((resolve, reject) => {
    signal.throwIfAborted()
    signal.addEventListener('abort', () => reject(signal.reason))
    const server = http.createServer({ maxHeaderSize: 1024 * 1024, requireHostHeader: false }, (req, res) => {
      // Express destroys the connection of a handler that fails after it has answered, and the answer stands.
      served.once('close', () => res.writableEnded && resolve(res.statusCode))
      res.once('finish', () => setImmediate(resolve, res.statusCode))
      try {
        request.listener(req, res)
      } catch (error) {
        reject(error)
      }
    })
    server.emit('connection', served)
    if (served.listenerCount('data') === 0) return resolve(undefined)
    served.once('close', () => setImmediate(() => reject(new Error('the response was cut off'))))
    client.on('error', ignore).resume().write(requestText(request), 'latin1')
  }).finally(() => {
    client.destroy()
    served.destroy()
  })
}
