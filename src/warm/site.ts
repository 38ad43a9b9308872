import { setMaxListeners } from 'node:events'
import http, { type IncomingMessage } from 'node:http'
import https from 'node:https'
import { isIPv6 } from 'node:net'
import { finished } from 'node:stream/promises'
import type { Core } from '../core/core.ts'
import { foldHost, joinTarget, parseGivenUrl } from '../http/url.ts'
import type { Entrance } from '../node/loopback.ts'
import { show } from '../support/errors.ts'
import { BROWSER_HEADERS } from './browsers.ts'
import { readUpTo } from './streams.ts'

const MAX_REDIRECTS = 5

interface RequestOptions {
  method?: string
  headers?: Record<string, string>
  /** Keeps the final body, and stops reading once it is larger than this. */
  maxBytes?: number
}

interface Answer {
  response: IncomingMessage
  /** Where redirects led. */
  target: string
  body?: Buffer
}

/** The one origin that a warm-up talks to. Every request is made here, by path, so none can leave it. */
export class Site {
  readonly #url: URL
  /** The user's, in lower case. */
  readonly headers: Record<string, string>
  readonly #timeoutMs: number
  readonly #client: typeof http | typeof https
  readonly #agent: http.Agent
  readonly #signal: AbortSignal | undefined

  /** `signal` ends its requests and closes its connections. */
  constructor(origin: string, signal?: AbortSignal, headers: Record<string, string> = {}, timeoutMs = 30_000) {
    this.#url = new URL(origin)
    const given = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value])
    this.headers = Object.fromEntries(given)
    this.#timeoutMs = timeoutMs
    this.#client = this.#url.protocol === 'https:' ? https : http
    this.#agent = new this.#client.Agent({ keepAlive: true })
    this.#signal = signal
    signal?.addEventListener('abort', () => this.#agent.destroy())
  }

  get origin(): string {
    return this.#url.origin
  }

  /** The path and query of one of the site's URLs. Throws for anything else. */
  targetOf(url: unknown): string {
    const given = parseGivenUrl(url, 'warm()')
    // Through a private address, the site's own URLs name the host that the headers claim.
    const claimed = [this.headers.host, this.headers['x-forwarded-host']].map((host) => host && foldHost(host))
    if (given.origin === undefined || given.origin === this.#url.origin || claimed.includes(given.host))
      return joinTarget(given)
    throw new Error(`pagekeep: ${show(given.origin)} is not the origin being warmed, ${this.#url.origin}`)
  }

  /** Follows redirects within the site. One that leads elsewhere is the answer. */
  async request(target: string, options: RequestOptions = {}, hops = 0): Promise<Answer> {
    this.#signal?.throwIfAborted()
    if (hops > MAX_REDIRECTS) throw new Error(`pagekeep: more than ${MAX_REDIRECTS} redirects`)
    const { method, maxBytes } = options
    const headers = { ...BROWSER_HEADERS, ...this.headers, ...options.headers }
    const request = this.#client.request(this.#url, {
      path: target,
      method,
      headers,
      agent: this.#agent,
      signal: this.#signal,
    })
    let late: Error | undefined
    const timer = setTimeout(() => {
      late = new Error(`pagekeep: no whole answer within ${this.#timeoutMs} ms`)
      request.destroy(late)
    }, this.#timeoutMs)
    try {
      const response = await new Promise<IncomingMessage>((resolve, reject) =>
        request.on('response', resolve).on('error', reject).end(),
      )
      const next = this.#redirectOf(response, target)
      // An event stream never ends, and is never stored.
      if (response.headers['content-type']?.startsWith('text/event-stream')) response.destroy()
      else if (maxBytes && next === undefined) return { response, target, body: await readUpTo(response, maxBytes) }
      else await finished(response.resume())
      // The next request is not awaited here, since it has a deadline of its own.
      return next === undefined ? { response, target } : this.request(next, options, hops + 1)
    } catch (error) {
      throw late ?? error
    } finally {
      clearTimeout(timer)
    }
  }

  #redirectOf({ statusCode = 0, headers: { location } }: IncomingMessage, from: string): string | undefined {
    if (statusCode < 300 || statusCode >= 400 || location === undefined) return undefined
    try {
      return this.targetOf(new URL(location, this.#url.origin + from))
    } catch {
      return undefined
    }
  }
}

/** The origin at which this process accepted a connection, if that was over TCP. */
export function ownOrigin({ encrypted, localAddress, localPort }: Entrance['connection'] = {}): string | undefined {
  if (!localAddress || !localPort) return undefined
  const address = localAddress.replace(/^::ffff:(?=\d+\.)/, '')
  return `http${encrypted ? 's' : ''}://${isIPv6(address) ? `[${address}]` : address}:${localPort}`
}

/** Runs `work` with a signal that aborts when the caller's does, when the cache closes, or once the work is over. */
export async function untilStopped<Result>(
  given: AbortSignal | undefined,
  core: Core | undefined,
  work: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const over = new AbortController()
  const stop = (): void => over.abort()
  setMaxListeners(0, over.signal)
  if (given?.aborted) stop()
  given?.addEventListener('abort', stop)
  core?.hooks.closing.add(stop)
  try {
    return await work(over.signal)
  } finally {
    stop()
    given?.removeEventListener('abort', stop)
    core?.hooks.closing.delete(stop)
  }
}
