import type { IncomingMessage } from 'node:http'
import type { TLSSocket } from 'node:tls'
import type { ResponseCache } from '../cache.ts'
import { joined } from '../http/headers.ts'
import { checkOptions } from '../options/check.ts'
import { plainMessage } from '../support/errors.ts'
import { outsideRequest } from '../support/outside.ts'
import { checkWarmOptions, warmFields } from '../warm/options.ts'
import type { WarmOptions, WarmProgress, WarmResult } from '../warm/types.ts'
import { type Asked, Refused, type Reply } from './http.ts'

/** One line of the answer. */
export type WarmLine = { progress: WarmProgress } | { result: Omit<WarmResult, 'results'> } | { error: string }

/** Neither the address nor the headers: a request must not be able to aim this server at another. */
const { urls, sitemap, popular, concurrency, include, exclude, limit } = warmFields
const fields = { urls, sitemap, popular, concurrency, include, exclude, limit }

/** The socket that the request came in on, with the headers that make its key, so that the pages are visitors' pages. */
function ownAddress({ socket, headers }: IncomingMessage): Pick<WarmOptions, 'baseUrl' | 'headers'> {
  const { encrypted, localAddress, localPort } = socket as TLSSocket
  if (!localAddress || !localPort)
    throw new Refused(501, 'This server has no TCP address. Give cacheAdmin() a baseUrl.')
  const address = localAddress.replace(/^::ffff:(?=\d+\.)/, '')
  const named = { ...headers, host: headers[':authority'] ?? headers.host }
  const passed = Object.entries(named).filter(
    ([name, value]) => value && /^(host|forwarded|x-forwarded-(host|proto))$/.test(name),
  )
  return {
    baseUrl: `http${encrypted ? 's' : ''}://${address.includes(':') ? `[${address}]` : address}:${localPort}`,
    headers: Object.fromEntries(passed.map(([name, value]) => [name, joined(value)])),
  }
}

/** Runs one warm-up at a time, for as long as its request stays open, and streams its progress as lines of JSON. */
export class Warming {
  readonly #cache: ResponseCache
  readonly #baseUrl: string | URL | undefined
  #isRunning = false

  constructor(cache: ResponseCache, baseUrl: string | URL | undefined) {
    this.#cache = cache
    this.#baseUrl = baseUrl
  }

  start({ req, res }: Asked, body: unknown): Reply {
    checkOptions('warm', fields, body)
    const options = { ...(body as WarmOptions), ...(this.#baseUrl ? { baseUrl: this.#baseUrl } : ownAddress(req)) }
    checkWarmOptions(options)
    if (this.#isRunning) throw new Refused(409, 'A warm-up is running already.')
    const leaving = new AbortController()
    res.once('close', () => leaving.abort())
    return { type: 'application/x-ndjson', body: (write) => this.#run({ ...options, signal: leaving.signal }, write) }
  }

  async #run(options: WarmOptions, write: (text: string) => void): Promise<void> {
    const send = (line: WarmLine): void => write(`${JSON.stringify(line)}\n`)
    this.#isRunning = true
    try {
      const onProgress = (progress: WarmProgress): void => send({ progress })
      const { results: _sent, ...result } = await outsideRequest(() => this.#cache.warm({ ...options, onProgress }))
      send({ result })
    } catch (error) {
      send({ error: plainMessage(error) })
    } finally {
      this.#isRunning = false
    }
  }
}
