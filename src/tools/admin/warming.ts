import type { IncomingMessage } from 'node:http'
import type { TLSSocket } from 'node:tls'
import { joined } from '../../http/headers.ts'
import type { ResponseCache } from '../../model/cache.ts'
import type { WarmOptions, WarmProgress, WarmResult } from '../../model/warm.ts'
import { checkOptions } from '../../options/check.ts'
import { checkWarmOptions, warmFields } from '../../warm/options.ts'
import { type Asked, Refused, type Reply } from './http.ts'
import { Job } from './job.ts'

/** Each of the `results` has been sent as progress. */
export type Warmed = Omit<WarmResult, 'results'>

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

/** Checks each request for a warm-up, and runs it. */
export class Warming {
  readonly #cache: ResponseCache
  readonly #baseUrl: string | URL | undefined
  readonly #job = new Job<WarmProgress, Warmed>('A warm-up')

  constructor(cache: ResponseCache, baseUrl: string | URL | undefined) {
    this.#cache = cache
    this.#baseUrl = baseUrl
  }

  start({ req, res }: Asked, body: unknown): Reply {
    checkOptions('warm', fields, body)
    const options = { ...(body as WarmOptions), ...(this.#baseUrl ? { baseUrl: this.#baseUrl } : ownAddress(req)) }
    checkWarmOptions(options)
    return this.#job.start(res, async (watching) => {
      const { results: _sent, ...result } = await this.#cache.warm({ ...options, ...watching })
      return result
    })
  }
}
