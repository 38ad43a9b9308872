import { setMaxListeners } from 'node:events'
import http, { type IncomingMessage } from 'node:http'
import https from 'node:https'
import type { Core } from '../core/core.ts'
import { foldHost, joinTarget, parseGivenUrl } from '../http/url.ts'
import { show } from '../support/errors.ts'
import { BROWSER_HEADERS } from './browsers.ts'

const MAX_REDIRECTS = 5

interface RequestOptions {
  method?: string
  headers?: Record<string, string>
  /** Gets each piece of the final body. It may throw to stop. */
  onChunk?: (chunk: Buffer) => void
}

/** The one origin that a warm-up talks to. Every request is made here, by path, so none can leave it. */
export class Site {
  readonly #url: URL
  /** The user's, in lower case. */
  readonly headers: Record<string, string>
  readonly #timeoutMs: number
  readonly #client: typeof http | typeof https
  readonly #agent: http.Agent
  readonly #closing = new AbortController()

  constructor(origin: string, headers: Record<string, string> = {}, timeoutMs = 30_000) {
    this.#url = new URL(origin)
    const given = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value])
    this.headers = Object.fromEntries(given)
    this.#timeoutMs = timeoutMs
    this.#client = this.#url.protocol === 'https:' ? https : http
    this.#agent = new this.#client.Agent({ keepAlive: true })
    setMaxListeners(0, this.#closing.signal)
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

  /** Follows redirects within the site, to `target`. One that leads elsewhere is the answer. */
  async request(first: string, options: RequestOptions = {}): Promise<{ response: IncomingMessage; target: string }> {
    let target = first
    for (let hops = 0; hops <= MAX_REDIRECTS; hops++) {
      const { response, next } = await this.#send(target, options)
      if (next === undefined) return { response, target }
      target = next
    }
    throw new Error(`pagekeep: more than ${MAX_REDIRECTS} redirects`)
  }

  close(): void {
    this.#closing.abort()
    this.#agent.destroy()
  }

  async #send(
    path: string,
    { method, headers, onChunk }: RequestOptions,
  ): Promise<{ response: IncomingMessage; next: string | undefined }> {
    const options = { path, method, headers: { ...BROWSER_HEADERS, ...this.headers, ...headers }, agent: this.#agent }
    const request = this.#client.request(this.#url, { ...options, signal: this.#closing.signal })
    let late: Error | undefined
    const timer = setTimeout(() => {
      late = new Error(`pagekeep: no whole answer within ${this.#timeoutMs} ms`)
      request.destroy(late)
    }, this.#timeoutMs)
    try {
      const response = await new Promise<IncomingMessage>((resolve, reject) =>
        request.on('response', resolve).on('error', reject).end(),
      )
      const next = this.#redirectOf(response, path)
      // An event stream never ends, and is never stored.
      if (response.headers['content-type']?.startsWith('text/event-stream')) response.destroy()
      else for await (const chunk of response) if (next === undefined) onChunk?.(chunk)
      return { response, next }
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

/** Calls `stop` on an abort or when the cache closes, until the function that it returns is called. */
export function onStop(stop: () => void, signal: AbortSignal | undefined, core: Core | undefined): () => void {
  signal?.addEventListener('abort', stop)
  core?.hooks.closing.add(stop)
  return () => {
    signal?.removeEventListener('abort', stop)
    core?.hooks.closing.delete(stop)
  }
}
