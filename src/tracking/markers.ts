import { randomBytes } from 'node:crypto'
import type { Slot } from '../model/page.ts'

function randomDigits(): string {
  return randomBytes(8).readBigUInt64BE().toString().padStart(20, '0')
}

/*
 * A marker is digits alone, which no escaping or change of case alters. Its first half is this process's, so one search
 * finds them all. Its second half is random and known only to one response, so no visitor's text can act as one.
 */
const PREFIX = Buffer.from(`9${randomDigits()}`)
const LENGTH = PREFIX.length + 20
const ANY_MARKER = new RegExp(`${PREFIX}\\d{20}`, 'g')

export type Piece<Value> = Buffer | Value

/** The markers of one response, and what each stands for. */
export class Marked<Value extends object> {
  #values = new Map<string, Value>()

  /** The same markers, to which others can be added without these getting them. */
  copy(): Marked<Value> {
    const copy = new Marked<Value>()
    copy.#values = new Map(this.#values)
    return copy
  }

  get size(): number {
    return this.#values.size
  }

  mark(value: Value): string {
    const marker = PREFIX + randomDigits()
    this.#values.set(marker, value)
    return marker
  }

  /** Cuts a body at these markers. Other markers stay as text, unless `dropsOthers`. */
  split(body: Buffer, dropsOthers: boolean): Piece<Value>[] {
    const pieces: Piece<Value>[] = []
    let start = 0
    for (let at = body.indexOf(PREFIX); at >= 0; at = body.indexOf(PREFIX, Math.max(start, at + 1))) {
      const marker = body.toString('latin1', at, at + LENGTH)
      const value = this.#values.get(marker)
      if (!value && !(dropsOthers && withoutMarkers(marker) === '')) continue
      pieces.push(body.subarray(start, at), ...(value ? [value] : []))
      start = at + LENGTH
    }
    return [...pieces, body.subarray(start)]
  }
}

export function withoutMarkers(text: string): string {
  return text.replace(ANY_MARKER, '')
}

/** How many bytes at the end of a chunk could be the start of a marker. */
export function partialMarkerLength(chunk: Buffer): number {
  // The last digits of a whole marker can look like the first of another.
  const tail = chunk.toString('latin1', Math.max(0, chunk.length - 2 * LENGTH))
  const rest = tail.split(ANY_MARKER).at(-1)?.length ?? 0
  for (let length = Math.min(LENGTH - 1, rest); length > 0; length--) {
    const shared = Math.min(length, PREFIX.length)
    const at = chunk.length - length
    if (PREFIX.compare(chunk, at, at + shared, 0, shared) === 0) return length
  }
  return 0
}

export class Markers {
  readonly slots = new Marked<Slot>()
  /** Fragments that a template printed without waiting for them. */
  readonly fragments = new Marked<Promise<string>>()
  /** Whether the response's head went out marked private. */
  isPrivate = false
  /** Whether they were put into a buffered body, before it was written. */
  areFragmentsFilled = false
}

/** A body without its markers, and the offset at which each slot belongs. */
export function cutSlots(body: Buffer, marked: Marked<Slot>): { chunks: Buffer[]; slots: [number, Slot][] } {
  const chunks: Buffer[] = []
  const slots: [number, Slot][] = []
  let offset = 0
  for (const piece of marked.split(body, true)) {
    if (!Buffer.isBuffer(piece)) slots.push([offset, piece])
    else {
      chunks.push(piece)
      offset += piece.length
    }
  }
  return { chunks, slots }
}

/** The reverse of `cutSlots`, to be joined. `values` has one item for each slot. */
export function fillSlots(body: Buffer, slots: readonly [number, Slot][], values: readonly string[]): Buffer[] {
  const pieces: Buffer[] = []
  let read = 0
  slots.forEach(([offset], at) => {
    pieces.push(body.subarray(read, offset), Buffer.from(values[at] ?? ''))
    read = offset
  })
  pieces.push(body.subarray(read))
  return pieces
}
