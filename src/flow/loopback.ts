import http, { type IncomingMessage, type OutgoingHttpHeaders, type RequestListener } from 'node:http'
import type { Socket } from 'node:net'
import { type Duplex, duplexPair } from 'node:stream'
import type { TLSSocket } from 'node:tls'
import { ignore } from '../support/awaitable.ts'

/** A request to make again, with what the app can see of the connection that it first came on. */
export interface Replay {
  listener: RequestListener
  target: string
  headers: OutgoingHttpHeaders
  connection: Partial<Pick<TLSSocket, 'encrypted' | 'remoteAddress' | 'remoteFamily' | 'localAddress' | 'localPort'>>
}

const ownSockets = new WeakSet<object>()

export function isReplayed(req: IncomingMessage): boolean {
  return ownSockets.has(req.socket)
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

/** Sends a GET through the app in this process, over a pair of streams and no network. Resolves when it is over. */
export function replay({ listener, target, headers, connection }: Replay, signal: AbortSignal): Promise<void> {
  const [near, far] = duplexPair()
  const [client, served] = [asSocket(near, {}), asSocket(far, connection)]
  ownSockets.add(served)
  return new Promise<void>((resolve, reject) => {
    const options = { maxHeaderSize: 1024 * 1024, requireHostHeader: false }
    const server = http.createServer(options, (req, res) => {
      try {
        listener(req, res)
      } catch (error) {
        reject(error)
      }
    })
    server.emit('connection', served)
    served.once('close', resolve)
    const request = http.request({
      ...options,
      path: target,
      headers,
      setHost: false,
      signal,
      createConnection: () => client,
    })
    request.on('response', (response) => response.on('error', reject).on('end', resolve).resume())
    request.on('error', reject).end()
  }).finally(() => {
    client.destroy()
    served.destroy()
  })
}
