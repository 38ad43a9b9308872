import { type GivenUrl, parseGivenUrl } from '../http/url.ts'
import { plainMessage } from '../support/errors.ts'
import type { Site } from './site.ts'
import type { Note } from './text.ts'
import { readUrlFile, type Sitemap } from './url-file.ts'
import { MAX_LIST_SIZE } from './url-list.ts'

/** An index of indexes of sitemaps. */
const MAX_DEPTH = 3
const MAX_SITEMAPS = 1000
const HEADERS = { accept: 'application/xml, */*', 'accept-encoding': 'gzip' }

/** A URL that is of no use, such as one of an index's sitemaps that could not be read. */
export class Unread {
  readonly url: string
  readonly message: string

  constructor(url: string, error: unknown) {
    this.url = url
    this.message = plainMessage(error)
  }
}

/** Parses one URL of a list, whose failure must spoil no other. */
export function parseListed(url: string | Unread, caller: string): GivenUrl | Unread {
  if (url instanceof Unread) return url
  try {
    return parseGivenUrl(url, caller)
  } catch (error) {
    return new Unread(url, error)
  }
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
    const { response, body = '' } = await site.request(target, { headers: HEADERS, maxBytes: MAX_LIST_SIZE })
    if (response.statusCode !== 200) throw new Error(`pagekeep: ${what} answered ${response.statusCode}`)
    yield* walk(await readUrlFile(body, what, note, 'sitemap'), depth)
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

/** All the URLs of a sitemap at once. */
export async function listSitemap(site: Site, first: string | URL | Sitemap, note: Note): Promise<(string | Unread)[]> {
  const lists: (string | Unread)[][] = []
  for await (const list of readSitemap(site, first, note)) lists.push(list)
  return lists.flat()
}
