import type { Site } from './site.ts'
import type { Note } from './text.ts'
import { readUrlFile, type Sitemap } from './url-file.ts'
import { MAX_LIST_SIZE, tooLarge } from './url-list.ts'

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
  const chunks: Buffer[] = []
  let size = 0
  const { response } = await site.request(target, {
    headers: { accept: 'application/xml, */*', 'accept-encoding': 'gzip' },
    onChunk(chunk) {
      size += chunk.length
      if (size > MAX_LIST_SIZE) throw tooLarge(what)
      chunks.push(chunk)
    },
  })
  if (response.statusCode !== 200) throw new Error(`pagekeep: ${what} answered ${response.statusCode}`)
  return Buffer.concat(chunks)
}

/**
 * The URLs of a sitemap, given by its URL or already read, one file's at a time. Only the first file's failure is thrown.
 */
export async function* readSitemap(
  site: Site,
  first: string | URL | Sitemap,
  note: Note,
): AsyncGenerator<(string | Unread)[]> {
  const seen = new Set<string>()

  async function* load(target: string, depth: number): AsyncGenerator<(string | Unread)[]> {
    if (seen.has(target)) return
    if (depth > MAX_DEPTH) throw new Error(`pagekeep: sitemaps nest more than ${MAX_DEPTH} deep`)
    if (seen.add(target).size > MAX_SITEMAPS) throw new Error(`pagekeep: there are more than ${MAX_SITEMAPS} sitemaps`)
    const what = `the sitemap ${target}`
    yield* walk(await readUrlFile(await download(site, target, what), what, note, 'sitemap'), depth)
  }

  async function* walk({ isIndex, urls }: Sitemap, depth: number): AsyncGenerator<(string | Unread)[]> {
    if (!isIndex) yield urls
    for (const child of isIndex ? urls : []) {
      if (seen.size > MAX_SITEMAPS) return
      try {
        yield* load(site.targetOf(child), depth + 1)
      } catch (error) {
        yield [new Unread(child, error)]
      }
    }
  }

  yield* typeof first === 'string' || first instanceof URL ? load(site.targetOf(first), 1) : walk(first, 1)
}

/** All the URLs of a sitemap at once. Closes the site. */
export async function listSitemap(site: Site, first: string | URL | Sitemap, note: Note): Promise<(string | Unread)[]> {
  const lists: (string | Unread)[][] = []
  try {
    for await (const list of readSitemap(site, first, note)) lists.push(list)
    return lists.flat()
  } finally {
    site.close()
  }
}
