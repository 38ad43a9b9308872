import zlib from 'node:zlib'
import Negotiator from 'negotiator'

type Decoder = (body: Buffer, options: { maxOutputLength: number }) => Buffer

const decoders = new Map<string, Decoder | undefined>([
  ['gzip', zlib.gunzipSync],
  ['deflate', zlib.inflateSync],
  ['br', zlib.brotliDecompressSync],
  ['zstd', (zlib as { zstdDecompressSync?: Decoder }).zstdDecompressSync],
])

export function isStandardEncoding(encoding: string): boolean {
  return decoders.has(encoding) || /^(x-gzip|(x-)?compress|dc[bz])$/.test(encoding)
}

export function acceptsEncoding(acceptEncoding: string | undefined, encoding: string): boolean {
  return new Negotiator({ headers: { 'accept-encoding': acceptEncoding } }).encoding([encoding]) !== undefined
}

/** Undefined when the encoding is unknown, the body is damaged or it inflates past `limit`. */
export function decodeBody(body: Buffer, encoding: string, limit: number): Buffer | undefined {
  try {
    return decoders.get(encoding)?.(body, { maxOutputLength: limit })
  } catch {
    return undefined
  }
}
