import { isIP } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { ignore } from '../../support/awaitable.ts'
import { toError } from '../../support/errors.ts'
import { requirePeer } from '../../support/modules.ts'
import { type Client, type Emitter, isReady, type RedisAdapter, type Standalone } from './clients.ts'

const READY_POLL_MS = 20

/** Where the store's client comes from, and who looks after it. */
export interface Source {
  /** The client, if it can take a command now. */
  ready(): Client | undefined
  /** Never called again before it has settled. */
  connect(): Promise<Client>
  /** Gives up a connection that has gone silent, if it is ours. */
  abandon(): void
  close(): void
}

/**
 * Our own connection. The client's reconnection is off, because its timers would keep the process alive: the next
 * command connects again, and during an outage that is the breaker's probe.
 */
export function fromUrl(url: string): Source {
  const { createClient } = requirePeer<{ createClient(options: object): Standalone }>(
    '@keyv/redis',
    'redisStore({ url })',
  )
  let client: Standalone | undefined
  let socket: AbortController | undefined
  const abandon = (): void => {
    client = undefined
    // Unlike `destroy`, this also reaches a socket that is still connecting.
    socket?.abort()
  }
  return {
    ready: () => (client && isReady(client) ? client : undefined),
    async connect() {
      abandon()
      socket = new AbortController()
      try {
        const next = createClient(clientOptions(url, socket.signal))
        next.on('error', ignore)
        next.unref()
        await next.connect()
        client = next
        return next
      } catch (error) {
        throw withoutPassword(toError(error), decodeURIComponent(new URL(url).password))
      }
    },
    abandon,
    close: abandon,
  }
}

function clientOptions(url: string, signal: AbortSignal): object {
  const { protocol, hostname } = new URL(url)
  const isNamed = !hostname.startsWith('[') && !isIP(hostname)
  // Neither node-redis nor `tls.connect` sends the host's name, and a proxy in front of several servers routes by it.
  const servername = protocol === 'rediss:' && isNamed ? hostname : undefined
  return {
    url,
    socket: { reconnectStrategy: false, signal, servername },
    // To ask for these, version 6 looks the host up a second time, which fails for an IPv6 address.
    maintNotifications: 'disabled',
  }
}

/** A server that does not know the login command quotes its arguments, possibly cut short. */
function withoutPassword(error: Error, password: string): Error {
  if (!password) return error
  const message = error.message.replace(/, with args beginning with.*/s, '').replaceAll(password, '***')
  return message === error.message ? error : new Error(message)
}

export function fromClient(client: Client): Source {
  let hasConnected = false
  const current = (): Client => {
    hasConnected ||= isReady(client)
    return client
  }
  return borrow(client, current, async () => {
    if (client.isOpen) return
    if (hasConnected) throw new Error('the client has been closed')
    await client.connect()
  })
}

export function fromKeyv(keyv: Emitter, adapter: RedisAdapter): Source {
  // The adapter may replace its client, so it is asked each time.
  return borrow(
    keyv,
    () => adapter.client,
    () => adapter.getClient(),
  )
}

/** The user's client, which reconnects by its own rules and is left open. */
function borrow(emitter: Emitter, current: () => Client, open: () => Promise<unknown>): Source {
  let isClosed = false
  // An error event without a listener ends the process. Failures reach the cache through the commands that they fail.
  emitter.on('error', ignore)
  return {
    ready: () => (isReady(current()) ? current() : undefined),
    async connect() {
      await open()
      while (!isReady(current())) {
        if (isClosed || !current().isOpen) throw new Error('the client is not connected')
        await sleep(READY_POLL_MS, undefined, { ref: false })
      }
      return current()
    },
    abandon: ignore,
    close() {
      isClosed = true
      // A client that is still reconnecting has more errors to come, perhaps from a connection that we began.
      if (isReady(current()) || !current().isOpen) emitter.off('error', ignore)
    },
  }
}
