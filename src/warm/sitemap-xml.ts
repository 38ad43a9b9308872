import { setImmediate as nextTurn } from 'node:timers/promises'
import sax from 'sax'

const CHUNK = 64 * 1024

export interface Sitemap {
  /** Whether its URLs are further sitemaps. */
  isIndex: boolean
  urls: string[]
}

/** Reads in pieces, since it may run in a process that is serving visitors. A DTD's entities are never expanded. */
export async function parseSitemap(text: string, what: string): Promise<Sitemap> {
  const parser = sax.parser(true)
  const sitemap: Sitemap = { isIndex: false, urls: [] }
  const open: string[] = []
  let prefix = ''
  let location = ''
  // Extensions have a `loc` of their own, such as `image:loc`, one level further down.
  const isInLocation = (): boolean => open.length === 3 && open[2] === `${prefix}loc`
  const collect = (piece: string): void => {
    if (isInLocation()) location += piece
  }
  parser.onopentag = ({ name }) => {
    if (open.push(name) > 1) return
    prefix = name.slice(0, name.indexOf(':') + 1)
    sitemap.isIndex = name === `${prefix}sitemapindex`
    if (!sitemap.isIndex && name !== `${prefix}urlset`)
      throw new Error(`pagekeep: ${what} is not a sitemap: it starts with <${name}>`)
  }
  parser.ontext = collect
  parser.oncdata = collect
  parser.onclosetag = () => {
    if (isInLocation()) {
      sitemap.urls.push(location.trim())
      location = ''
    }
    open.pop()
  }
  parser.onerror = ({ message }) => {
    throw new Error(`pagekeep: line ${parser.line + 1} of ${what} is not well-formed XML: ${message.split('\n', 1)[0]}`)
  }
  for (let at = 0; at < text.length; at += CHUNK) {
    parser.write(text.slice(at, at + CHUNK))
    await nextTurn()
  }
  parser.close()
  return sitemap
}
