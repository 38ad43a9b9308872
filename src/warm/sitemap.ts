import { promisify } from 'node:util'
import { gunzip } from 'node:zlib'
import type { Site } from './site.ts'
import { parseSitemap, type Sitemap } from './sitemap-xml.ts'
import { decodeText } from './text.ts'
import { MAX_LIST_SIZE, readUrlList } from './url-list.ts'

/** An index of indexes of sitemaps. */
const MAX_DEPTH = 3
const MAX_SITEMAPS = 1000

/** One of an index's sitemaps, which could not be read. */
export class Unread {
  readonly url: string
  readonly error: unknown

  constructor(url: string, error: unknown) {
    this.url = url
    this.error = error
  }
}

async function download(site: Site, target: string, what: string): Promise<Buffer> {
  const tooLarge = new Error(`pagekeep: ${what} is larger than 50 MB`)
  const chunks: Buffer[] = []
  let size = 0
  const { response } = await site.request(target, {
    headers: { accept: 'application/xml, */*', 'accept-encoding': 'gzip' },
    onChunk(chunk) {
      size += chunk.length
      if (size > MAX_LIST_SIZE) throw tooLarge
      chunks.push(chunk)
    },
  })
  if (response.statusCode !== 200) throw new Error(`pagekeep: ${what} answered ${response.statusCode}`)
  let bytes: Buffer = Buffer.concat(chunks)
  // A .gz file may be compressed once more on its way.
  for (let layer = 0; layer < 2 && bytes[0] === 0x1f && bytes[1] === 0x8b; layer++) {
    bytes = await promisify(gunzip)(bytes, { maxOutputLength: MAX_LIST_SIZE }).catch((cause) => {
      throw cause instanceof RangeError ? tooLarge : new Error(`pagekeep: ${what} is damaged gzip`, { cause })
    })
  }
  return bytes
}

async function load(site: Site, target: string): Promise<Sitemap> {
  const what = `the sitemap ${target}`
  const text = decodeText(await download(site, target, what), what)
  return /^\s*</.test(text) ? parseSitemap(text, what) : { isIndex: false, urls: readUrlList(text, what) }
}

/** The URLs of a sitemap, one file's at a time. Only the first file's failure is thrown. */
export async function* readSitemap(site: Site, url: string | URL): AsyncGenerator<(string | Unread)[]> {
  const seen = new Set<string>()

  async function* walk(target: string, depth: number): AsyncGenerator<(string | Unread)[]> {
    if (seen.has(target)) return
    if (depth > MAX_DEPTH) throw new Error(`pagekeep: sitemaps nest more than ${MAX_DEPTH} deep`)
    if (seen.add(target).size > MAX_SITEMAPS) throw new Error(`pagekeep: there are more than ${MAX_SITEMAPS} sitemaps`)
    const { isIndex, urls } = await load(site, target)
    if (!isIndex) yield urls
    for (const child of isIndex ? urls : []) {
      if (seen.size > MAX_SITEMAPS) return
      try {
        yield* walk(site.targetOf(child), depth + 1)
      } catch (error) {
        yield [new Unread(child, error)]
      }
    }
  }

  yield* walk(site.targetOf(url), 1)
}
