import { promisify } from 'node:util'
import zlib from 'node:zlib'
import { LRUCache } from 'lru-cache'
import Negotiator from 'negotiator'
import { type HeaderValue, tokens } from './headers.ts'

type Decoder = (body: Buffer, options: { maxOutputLength: number }) => Buffer
type Encoder = (body: Buffer) => Promise<Buffer>

/** Since Node 22.15. */
const zstd = zlib as {
  zstdDecompressSync?: Decoder
  zstdCompress?: (body: Buffer, done: zlib.CompressCallback) => void
}

const decoders = new Map<string, Decoder | undefined>([
  ['gzip', zlib.gunzipSync],
  ['deflate', zlib.inflateSync],
  ['br', zlib.brotliDecompressSync],
  ['zstd', zstd.zstdDecompressSync],
])

/** Brotli's levels above this cost many times the work for a few percent. */
const BROTLI = { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 6 } }

/** The encodings that we make. */
export const encoders: ReadonlyMap<string, Encoder> = new Map<string, Encoder>([
  ['br', (body) => promisify(zlib.brotliCompress)(body, BROTLI)],
  ...(zstd.zstdCompress ? [['zstd', promisify(zstd.zstdCompress)] as const] : []),
  ['gzip', (body) => promisify(zlib.gzip)(body)],
])

/** Those that we serve, best first. Another process may have made one that this Node cannot. */
export const SERVED_ENCODINGS = ['br', 'zstd', 'gzip']

export function isStandardEncoding(encoding: string): boolean {
  return decoders.has(encoding) || /^(x-gzip|(x-)?compress|dc[bz])$/.test(encoding)
}

/** A Content-Encoding, or undefined if it amounts to none. */
export function encodingIn(header: HeaderValue | number | undefined): string | undefined {
  return (
    tokens(header)
      .filter((name) => name !== 'identity')
      .join(', ') || undefined
  )
}

function negotiator(acceptEncoding: string | undefined): Negotiator {
  return new Negotiator({ headers: { 'accept-encoding': acceptEncoding } })
}

export function acceptsEncoding(acceptEncoding: string | undefined, encoding: string): boolean {
  return negotiator(acceptEncoding).encoding([encoding]) !== undefined
}

/** Few spellings of the header are in use, and parsing one costs more than the rest of a hit. */
const rankings = new LRUCache<string, readonly string[]>({
  max: 200,
  maxEntrySize: 200,
  sizeCalculation: (_ranked, header) => header.length,
})

/** The served encodings that a client likes at least as well as none, by q-value and then by our own order. */
export function wantedEncodings(acceptEncoding: string | undefined): readonly string[] {
  if (!acceptEncoding) return []
  let ranked = rankings.get(acceptEncoding)
  if (!ranked) {
    const offered = [...SERVED_ENCODINGS, 'identity']
    // The types predate `preferred`, which settles equal q-values.
    const ranker = negotiator(acceptEncoding) as {
      encodings(offered: string[], options: { preferred: string[] }): string[]
    }
    const accepted = ranker.encodings(offered, { preferred: offered })
    ranked = accepted.includes('identity') ? accepted.slice(0, accepted.indexOf('identity')) : accepted
    rankings.set(acceptEncoding, ranked)
  }
  return ranked
}

/** Undefined when the encoding is unknown, the body is damaged or it inflates past `limit`. */
export function decodeBody(body: Buffer, encoding: string, limit: number): Buffer | undefined {
  try {
    return decoders.get(encoding)?.(body, { maxOutputLength: limit })
  } catch {
    return undefined
  }
}

const ENCODED_TAG = new RegExp(`~(${SERVED_ENCODINGS.join('|')})"`, 'g')

/** Each encoding is a representation of its own, and needs its own ETag (RFC 9110 §8.8.3.3). */
export function encodedTag(etag: string, encoding: string): string {
  return etag.endsWith('"') ? `${etag.slice(0, -1)}~${encoding}"` : etag
}

/** A list of ETags as the app knows them. */
export function plainTags(list: string): string {
  return list.replace(ENCODED_TAG, '"')
}
