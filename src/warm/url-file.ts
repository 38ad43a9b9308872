import { setImmediate as nextTurn } from 'node:timers/promises'
import { promisify } from 'node:util'
import { gunzip } from 'node:zlib'
import sax from 'sax'
import { decodeText, type Note } from './text.ts'
import { type ListKind, MAX_LIST_SIZE, readUrlList, tooLarge } from './url-list.ts'

/** A list may put its URLs in angle brackets. */
const XML = /^\s*<(?!\s*(\/|https?:))/i
const ROBOTS_FIELD = /^[^\S\r\n]*(user-agent|sitemap)[^\S\r\n]*:/im
const SITEMAP_LINE = /^[^\S\r\n]*sitemap[^\S\r\n]*:([^#\r\n]*)/gim
const URL_LINE = /^[^\S\r\n]*["'<]?(\/(?!\/)|https?:\/\/)/im
const CHUNK_LENGTH = 64 * 1024

export interface Sitemap {
  /** Whether its URLs are further sitemaps. */
  isIndex: boolean
  urls: string[]
}

async function unpack(packed: Uint8Array, what: string): Promise<Uint8Array> {
  let bytes = packed
  // A .gz file may be compressed once more on its way.
  for (let layer = 0; layer < 2 && bytes[0] === 0x1f && bytes[1] === 0x8b; layer++) {
    bytes = await promisify(gunzip)(bytes, { maxOutputLength: MAX_LIST_SIZE }).catch((cause) => {
      throw cause instanceof RangeError ? tooLarge(what) : new Error(`pagekeep: ${what} is damaged gzip`, { cause })
    })
  }
  return bytes
}

/** Reads a list, a table, a sitemap or a robots.txt, gzipped or not, from wherever it came. Its content tells which it is. */
export async function readUrlFile(
  content: string | Uint8Array,
  what: string,
  note: Note,
  kind?: ListKind,
): Promise<Sitemap> {
  if (content.length > MAX_LIST_SIZE) throw tooLarge(what)
  const text = typeof content === 'string' ? content : decodeText(await unpack(content, what), what, note)
  if (XML.test(text)) return parseSitemap(text, what)
  return parseRobots(text, what) ?? { isIndex: false, urls: readUrlList(text, what, note, kind) }
}

/** A robots.txt is an index of the sitemaps that it names. Text with a URL at the start of a line is a list instead. */
function parseRobots(text: string, what: string): Sitemap | undefined {
  if (!ROBOTS_FIELD.test(text) || URL_LINE.test(text)) return undefined
  const urls = Array.from(text.matchAll(SITEMAP_LINE), ([, url = '']) => url.trim()).filter(Boolean)
  if (urls.length === 0) throw new TypeError(`pagekeep: ${what} is a robots.txt with no "Sitemap:" line`)
  return { isIndex: true, urls }
}

/** Reads in pieces, since it may run in a process that is serving visitors. A DTD's entities are never expanded. */
async function parseSitemap(text: string, what: string): Promise<Sitemap> {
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
  for (let at = 0; at < text.length; at += CHUNK_LENGTH) {
    parser.write(text.slice(at, at + CHUNK_LENGTH))
    await nextTurn()
  }
  parser.close()
  return sitemap
}
