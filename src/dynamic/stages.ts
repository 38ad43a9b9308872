import type { ServerResponse } from 'node:http'
import type { Registrations } from '../context/context.ts'
import type { Core } from '../flow/core.ts'
import type { Exchange } from '../flow/exchange.ts'
import { markPersonal } from '../flow/serve.ts'
import { mediaType } from '../http/headers.ts'
import { isText } from '../page/compressible.ts'
import type { Slot } from '../page/page.ts'
import type { Awaitable } from '../support/awaitable.ts'
import type { Stage } from './filter-response.ts'
import { renderHole } from './holes.ts'
import { type Markers, type Piece, withoutMarkers } from './markers.ts'

/* A response passes two stages: printed fragments are put in before it is recorded, and holes are filled after. */

function join<Value extends object>(
  pieces: Piece<Value>[],
  valueFor: (value: Value) => Awaitable<string>,
): Awaitable<Buffer> {
  const [only] = pieces
  if (pieces.length === 1 && Buffer.isBuffer(only)) return only
  const parts = pieces.map(async (piece) => (Buffer.isBuffer(piece) ? piece : Buffer.from(await valueFor(piece))))
  return Promise.all(parts).then(Buffer.concat)
}

/** They were worked out from a body that held markers. */
function dropValidators(res: ServerResponse): void {
  res.removeHeader('etag')
  res.removeHeader('last-modified')
}

export function fillFragments(markers: Markers, body: Buffer): Awaitable<Buffer> {
  return join(markers.fragments.split(body, false), (text) => text)
}

export function fragmentStage(res: ServerResponse, markers: Markers): Stage {
  return {
    fill: (chunk) => fillFragments(markers, chunk),
    hasMarkers: () => markers.fragments.size > 0,
    expectsMarkers: () => false,
    prepareHead: () => dropValidators(res),
  }
}

/** A recorded response is marked private only after its review, so `isRecorded` leaves that to the recording. */
export function holeStage(
  core: Core,
  exchange: Exchange,
  context: Registrations,
  markers: Markers,
  isRecorded: boolean,
): Stage {
  const { res } = exchange
  const type = (): string => mediaType(res.getHeader('content-type'))
  const valueFor = (slot: Slot): Awaitable<string> =>
    'hole' in slot ? renderHole(core, slot, exchange.request, type(), context) : ''
  return {
    fill: (chunk) => join(markers.slots.split(chunk, true), valueFor),
    hasMarkers: () => markers.slots.size > 0,
    expectsMarkers: () => type() === '' || isText(type()),
    prepareHead(): void {
      if (markers.slots.size === 0) return
      markers.isPrivate = true
      dropValidators(res)
      if (!isRecorded) markPersonal(res)
      for (const [name, value] of Object.entries(res.getHeaders())) {
        const clean = [value].flat().map((line) => withoutMarkers(String(line)))
        if (clean.join() !== String(value)) res.setHeader(name, clean)
      }
    },
  }
}
