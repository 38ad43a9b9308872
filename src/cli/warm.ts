import { createReadStream } from 'node:fs'
import { SingleBar } from 'cli-progress'
import { ignore } from '../support/awaitable.ts'
import type { WarmResult } from '../warm/types.ts'
import { MAX_LIST_SIZE, readUrlList } from '../warm/url-list.ts'
import { warm } from '../warm/warm.ts'
import { type Target, withCache, withEnvironment } from './target.ts'

export interface WarmFlags extends Target {
  baseUrl?: string
  sitemap?: string
  file?: string
  popular?: number
  concurrency?: number
  limit?: number
  timeout?: string
  include?: string[]
  exclude?: string[]
  header?: string[]
}

async function readListFile(file: string): Promise<string[]> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of file === '-' ? process.stdin : createReadStream(file)) {
    chunks.push(chunk)
    size += chunk.length
    if (size > MAX_LIST_SIZE) break
  }
  return readUrlList(Buffer.concat(chunks), file === '-' ? 'the input' : file)
}

function asHeader(line: string): [string, string] {
  const colon = line.indexOf(':')
  if (colon < 1) throw new Error("--header takes 'Name: value'")
  return [line.slice(0, colon).trim(), line.slice(colon + 1).trim()]
}

/** The requests are made from here, so it needs no store. */
export async function warmFromHere(given: string[], flags: WarmFlags): Promise<WarmResult> {
  const { sitemap, file, popular, concurrency, limit, timeout, include, exclude, header = [] } = flags
  const { admin } = withEnvironment(flags)
  if (given.length === 0 && !file && !sitemap && !popular) throw new Error('give URLs, --file, --sitemap or --popular')
  if (popular && !admin) throw new Error('--popular needs --admin, since only a running app counts visits')
  const urls = [...given, ...(file ? await readListFile(file) : [])]
  const namesOrigin = /^https?:/i.test(sitemap ?? urls[0] ?? '')
  const baseUrl = flags.baseUrl ?? (namesOrigin ? undefined : admin)
  if (!baseUrl && !namesOrigin) throw new Error('paths need --base-url, such as http://127.0.0.1:3000')

  const bar = new SingleBar({ stream: process.stderr, format: '{bar} {value}/{total}', clearOnComplete: true })
  const interrupted = new AbortController()
  process.once('SIGINT', () => interrupted.abort())
  bar.start(urls.length, 0)
  try {
    const result = await warm(
      {
        ...{ urls, sitemap, popular, baseUrl, concurrency, limit, timeout, include, exclude },
        headers: Object.fromEntries(header.map(asHeader)),
        signal: interrupted.signal,
        onProgress({ done, total }) {
          bar.setTotal(total)
          bar.update(done)
        },
      },
      {
        popular: (count) => withCache(flags, (cache) => cache.popular(count)),
        witness: () => undefined,
        clean: (target) => target,
        onError: ignore,
      },
    )
    if (result.results.length === 0 && !result.aborted) throw new Error('there were no URLs to warm')
    return result
  } finally {
    bar.stop()
  }
}
