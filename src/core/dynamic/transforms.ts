import type { ServerResponse } from 'node:http'
import { Duplex, pipeline, Transform } from 'node:stream'
import zlib from 'node:zlib'
import { invitesProxies } from '../../http/freshness.ts'
import { mediaType, readHeaders } from '../../http/headers.ts'
import type { Exchange } from '../../model/exchange.ts'
import type { Slot } from '../../model/page.ts'
import type { BodyTransform } from '../../node/body-transform.ts'
import { beforeFinalHead } from '../../node/protocol.ts'
import type { Awaitable } from '../../support/awaitable.ts'
import { ignore } from '../../support/awaitable.ts'
import type { Context } from '../../tracking/context.ts'
import type { Markers, Piece } from '../../tracking/markers.ts'
import { partialMarkerLength, withoutMarkers } from '../../tracking/markers.ts'
import { isText } from '../record/compress.ts'
import { dropValidators, markPersonal, markPrivate } from '../serve/head.ts'
import type { Rendering } from './holes.ts'
import { renderHole } from './holes.ts'

/* A response passes two transforms: printed fragments are put in before it is recorded, and holes are filled after. */

function join<Value extends object>(
  pieces: Piece<Value>[],
  valueFor: (value: Value) => Awaitable<string>,
): Awaitable<Buffer> {
  const [only] = pieces
  if (pieces.length === 1 && Buffer.isBuffer(only)) return only
  const parts = pieces.map(async (piece) => (Buffer.isBuffer(piece) ? piece : Buffer.from(await valueFor(piece))))
  return Promise.all(parts).then(Buffer.concat)
}

export function fillFragments(markers: Markers, body: Buffer): Awaitable<Buffer> {
  return join(markers.fragments.split(body, false), (text) => text)
}

export function fragmentTransform(res: ServerResponse, markers: Markers): BodyTransform {
  return {
    createStream: (encoding) => fillingStream((chunk) => fillFragments(markers, chunk), encoding),
    isApplied: () => markers.areFragmentsFilled,
    markApplied(): void {
      markers.areFragmentsFilled = true
    },
    mayHoldMarkers: () => markers.fragments.size > 0,
    prepareHead: () => dropValidators(res),
  }
}

/** Responses whose head leaves before any hole, while the body may yet get one. */
const mayGetHoles = new WeakSet<ServerResponse>()

/** Varnish and many CDNs keep a response that says nothing of caching, so one that may yet get a hole has to say it. */
export function allowForLateHoles(res: ServerResponse, now: number): void {
  if (mayGetHoles.has(res) && !invitesProxies(readHeaders(res), now)) markPrivate(res)
}

/** A recorded response is marked private only after its check, so `isRecorded` leaves that to the recorder. */
export function holeTransform(core: Rendering, context: Context, isRecorded: boolean): BodyTransform {
  const exchange = context.render.exchange as Exchange
  const { res } = exchange
  const markers = context.render.needMarkers()
  const type = (): string => mediaType(res.getHeader('content-type'))
  const valueFor = (slot: Slot): Awaitable<string> =>
    'hole' in slot ? renderHole(core, { exchange, page: context }, slot, type()) : ''
  let filled: number | undefined
  return {
    createStream: (encoding) => fillingStream((chunk) => join(markers.slots.split(chunk, true), valueFor), encoding),
    // Until middleware above the cache asks for another.
    isApplied: () => filled === markers.slots.size,
    markApplied(): void {
      filled = markers.slots.size
    },
    mayHoldMarkers: (isOpen) =>
      markers.slots.size > 0 || (isOpen && !res.hasHeader('content-length') && (type() === '' || isText(type()))),
    prepareHead(): void {
      if (markers.slots.size === 0) {
        mayGetHoles.add(res)
        if (!isRecorded) beforeFinalHead(res, () => allowForLateHoles(res, core.settings.now()))
        return
      }
      markers.isPrivate = true
      dropValidators(res)
      if (!isRecorded) {
        markPersonal(res)
        // Middleware above the cache may set more as the head leaves.
        beforeFinalHead(res, () => markPersonal(res))
      }
      for (const [name, value] of Object.entries(res.getHeaders())) {
        const clean = [value].flat().map((line) => withoutMarkers(String(line)))
        if (clean.join() !== String(value)) res.setHeader(name, clean)
      }
    },
  }
}

const { Z_SYNC_FLUSH, BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY } = zlib.constants
const zstd = zlib as { createZstdDecompress?: () => Transform; createZstdCompress?: (options: object) => Transform }
/** zstd's own value for a flush. */
const ZSTD_E_FLUSH = 1

/** Encoders flush after each chunk, so that a streamed page still streams. */
const codecs: Record<string, () => (Transform | undefined)[]> = {
  gzip: () => [zlib.createGunzip(), zlib.createGzip({ flush: Z_SYNC_FLUSH })],
  deflate: () => [zlib.createInflate(), zlib.createDeflate({ flush: Z_SYNC_FLUSH })],
  br: () => [
    zlib.createBrotliDecompress(),
    zlib.createBrotliCompress({ flush: BROTLI_OPERATION_FLUSH, params: { [BROTLI_PARAM_QUALITY]: 4 } }),
  ],
  zstd: () => [zstd.createZstdDecompress?.(), zstd.createZstdCompress?.({ flush: ZSTD_E_FLUSH })],
}

/** Fills markers wherever the chunks cut them, within the body's encoding if it has one. `fill` gets only whole ones. */
export function fillingStream(fill: (chunk: Buffer) => Awaitable<Buffer>, encoding: string | undefined): Duplex {
  let held: Buffer = Buffer.alloc(0)
  const filler = new Transform({
    transform(chunk: Buffer, _encoding, done): void {
      const text = Buffer.concat([held, chunk])
      const whole = text.length - partialMarkerLength(text)
      held = text.subarray(whole)
      Promise.resolve(fill(text.subarray(0, whole))).then((filled) => done(null, filled), done)
    },
    flush(done): void {
      Promise.resolve(fill(held)).then((filled) => done(null, filled), done)
    },
  })
  const [decoder, encoder] = encoding && Object.hasOwn(codecs, encoding) ? (codecs[encoding]?.() ?? []) : []
  if (!decoder || !encoder) return filler
  // An error in any of the three destroys the last, which the result reports.
  pipeline(decoder, filler, encoder, ignore)
  return Duplex.from({ writable: decoder, readable: encoder })
}
