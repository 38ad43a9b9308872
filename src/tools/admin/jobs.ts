import type { IncomingMessage } from 'node:http'
import { joined } from '../../http/headers.ts'
import { parseGivenUrl } from '../../http/url.ts'
import { internalsOf } from '../../internals.ts'
import type { ResponseCache } from '../../model/cache.ts'
import type { WarmOptions, WarmResult } from '../../model/warm.ts'
import { checkOptions } from '../../options/check.ts'
import { ignore, outsideRequest } from '../../support/awaitable.ts'
import { plainMessage } from '../../support/errors.ts'
import { checkWarmOptions, warmFields } from '../../warm/options.ts'
import { ownOrigin } from '../../warm/site.ts'
import { readUrlList } from '../../warm/url-list.ts'
import { type LocalOperations, urlsField } from '../operations/local.ts'
import type { JobLine, Watching } from '../operations/operations.ts'
import { type Asked, Refused, type Reply, readJson } from './http.ts'

/** Each of the `results` has been sent as progress. */
export type Warmed = Omit<WarmResult, 'results'>

type Work = (watching: Watching<unknown>) => Promise<unknown>
type Job = (asked: Asked) => Promise<Reply>

/**
 * Runs long work once at a time, for as long as its request stays open, and streams its progress as lines of JSON.
 * `name` starts a sentence. `prepare` checks a request, and gives its work.
 */
function job(name: string, prepare: (body: unknown, req: IncomingMessage) => Work): Job {
  let isRunning = false
  return async (asked) => {
    const work = prepare(await readJson(asked), asked.req)
    if (isRunning) throw new Refused(409, `${name} is running already.`)
    const leaving = new AbortController()
    asked.res.once('close', () => leaving.abort())
    const body = async (write: (text: string) => void): Promise<void> => {
      const send = (line: JobLine<unknown, unknown>): void => write(`${JSON.stringify(line)}\n`)
      isRunning = true
      try {
        const onProgress = (progress: unknown): void => send({ progress })
        send({ result: await outsideRequest(() => work({ onProgress, signal: leaving.signal })) })
      } catch (error) {
        send({ error: plainMessage(error) })
      } finally {
        isRunning = false
      }
    }
    return { type: 'application/x-ndjson', body }
  }
}

/** The socket that the request came in on, with the headers that make its key, so that the pages are visitors' pages. */
function ownAddress({ socket, headers }: IncomingMessage): Pick<WarmOptions, 'baseUrl' | 'headers'> {
  const baseUrl = ownOrigin(socket)
  if (!baseUrl) throw new Refused(501, 'This server has no TCP address. Give cacheAdmin() a baseUrl.')
  const named = { ...headers, host: headers[':authority'] ?? headers.host }
  const passed = Object.entries(named).filter(
    ([name, value]) => value && /^(host|forwarded|x-forwarded-(host|proto))$/.test(name),
  )
  return { baseUrl, headers: Object.fromEntries(passed.map(([name, value]) => [name, joined(value)])) }
}

/** Takes neither the address nor the headers: a request must not be able to aim this server at another. */
export function warmJob(cache: ResponseCache, baseUrl: string | URL | undefined): Job {
  const { urls, sitemap, popular, concurrency, include, exclude, limit } = warmFields
  return job('A warm-up', (body, req) => {
    checkOptions('warm', { urls, sitemap, popular, concurrency, include, exclude, limit }, body)
    const options = { ...(body as WarmOptions), ...(baseUrl ? { baseUrl } : ownAddress(req)) }
    checkWarmOptions(options)
    return async (watching): Promise<Warmed> => {
      const { results: _sent, ...result } = await cache.warm({ ...options, ...watching })
      return result
    }
  })
}

/** Takes no sitemap, which this server would have to fetch. */
export function auditJob(cache: ResponseCache, operations: LocalOperations): Job {
  return job('An audit', (body, req) => {
    const { urls: given = [] } = checkOptions('audit', { urls: urlsField }, body)
    const urls = typeof given === 'string' ? readUrlList(given, 'the list of URLs', ignore) : given
    if (urls.length === 0) throw new Refused(400, 'Give some URLs to audit.')
    for (const url of urls) parseGivenUrl(url, 'audit')
    // The admin may be mounted above the cache, in a process that has served no page yet.
    internalsOf(cache, 'admin').auditor.noteRequest(req)
    return async (watching) => cache.audit({ urls: await operations.storedUrls(urls), ...watching })
  })
}
