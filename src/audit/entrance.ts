import type { IncomingMessage, RequestListener } from 'node:http'
import type { TLSSocket } from 'node:tls'
import { isReplayed, type Replay, serverListener } from '../node/loopback.ts'

/** Remembers a way into the app, for pages that nobody has asked this process for. */
export class Entrance {
  listener: RequestListener | undefined
  /** The server's own end of a connection, once a request has shown it. */
  local: Replay['connection'] | undefined

  /** Any request that came through the app's server will do. */
  note(req: IncomingMessage): void {
    if (this.local) return
    const listener = serverListener(req)
    if (!listener || isReplayed(req)) return
    const { encrypted, localAddress, localPort } = req.socket as TLSSocket
    this.listener = listener
    this.local = { encrypted, localAddress, localPort }
  }
}
