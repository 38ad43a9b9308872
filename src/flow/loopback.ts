import http, { type IncomingMessage, type OutgoingHttpHeaders, type RequestListener } from 'node:http'
import type { Socket } from 'node:net'
import { type Duplex, duplexPair } from 'node:stream'
import type { TLSSocket } from 'node:tls'
import { ignore } from '../support/awaitable.ts'
import type { Flight } from './flights.ts'

/** A request to make again, with what the app can see of the connection that it first came on. */
export interface Replay {
  listener: RequestListener
  /** The flight that the request leads. */
  flight?: Flight
  target: string
  headers: OutgoingHttpHeaders
  connection: Partial<Pick<TLSSocket, 'encrypted' | 'remoteAddress' | 'remoteFamily' | 'localAddress' | 'localPort'>>
}

const ownSockets = new WeakMap<object, Flight | undefined>()

export function isReplayed(req: IncomingMessage): boolean {
  return ownSockets.has(req.socket)
}

export function flightOf(req: IncomingMessage): Flight | undefined {
  return ownSockets.get(req.socket)
}

/** Everything that listens for the server's requests, which is more faithful than the app alone. */
export function serverListener(req: IncomingMessage): RequestListener | undefined {
  const server = (req.socket as { server?: http.Server } | null)?.server
  return server?.listenerCount('request') ? (request, response) => server.emit('request', request, response) : undefined
}

function asSocket(stream: Duplex, connection: Replay['connection']): Socket {
  const self = (): Duplex => stream
  const controls = { setTimeout: self, setNoDelay: self, setKeepAlive: self, ref: self, unref: self }
  const address = (): object => ({ address: connection.localAddress, port: connection.localPort })
  const tls = connection.encrypted && { getPeerCertificate: () => ({}) }
  return Object.assign(stream.on('error', ignore), controls, { address }, tls, connection) as unknown as Socket
}

/** Sends a GET through the app in this process, over a pair of streams and no network. Resolves with its status. */
export function replay(
  { listener, flight, target, headers, connection }: Replay,
  signal: AbortSignal,
): Promise<number> {
  const [near, far] = duplexPair()
  const [client, served] = [asSocket(near, {}), asSocket(far, connection)]
  ownSockets.set(served, flight)
  return new Promise<number>((resolve, reject) => {
    const options = { maxHeaderSize: 1024 * 1024, requireHostHeader: false }
    const server = http.createServer(options, (req, res) => {
      try {
        listener(req, res)
      } catch (error) {
        reject(error)
      }
    })
    server.emit('connection', served)
    // The pair does not pass a close on, so the client would wait for ever on a response that was destroyed.
    served.once('close', () => setImmediate(() => reject(new Error('the response was cut off'))))
    const request = http.request({
      ...options,
      path: target,
      headers,
      setHost: false,
      signal,
      createConnection: () => client,
    })
    request.on('response', (response) =>
      response
        .on('error', reject)
        .on('end', () => resolve(response.statusCode ?? 0))
        .resume(),
    )
    request.on('error', reject).end()
  }).finally(() => {
    client.destroy()
    served.destroy()
  })
}
