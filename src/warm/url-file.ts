import { promisify } from 'node:util'
import { gunzip } from 'node:zlib'
import { parseSitemap, type Sitemap } from './sitemap-xml.ts'
import { decodeText, type Note } from './text.ts'
import { type ListKind, MAX_LIST_SIZE, readUrlList, tooLarge } from './url-list.ts'

/** A list may put its URLs in angle brackets. */
const XML = /^\s*<(?!\s*(\/|https?:))/i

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

/** Reads a list, a table or a sitemap, gzipped or not, from wherever it came. Its content tells which it is. */
export async function readUrlFile(
  content: string | Uint8Array,
  what: string,
  note: Note,
  kind?: ListKind,
): Promise<Sitemap> {
  if (content.length > MAX_LIST_SIZE) throw tooLarge(what)
  const text = typeof content === 'string' ? content : decodeText(await unpack(content, what), what, note)
  return XML.test(text) ? parseSitemap(text, what) : { isIndex: false, urls: readUrlList(text, what, note, kind) }
}
