import { decodeBody, encodingIn } from '../http/encodings.ts'
import { type HeaderValue, joined, lowerCaseNames } from '../http/headers.ts'
import type { Page, Slot } from '../model/page.ts'
import { fillSlots } from '../tracking/markers.ts'

/** These change what a visitor sees. Others may well differ between two good renders, as dates and lifetimes do. */
const COMPARED = ['content-type', 'content-language', 'content-disposition', 'location', 'refresh', 'x-robots-tag']

/** A time of day or a Unix time, either of which may stand still for a second. */
const CLOCK = /\d:\d\d:\d\d|\b\d{10}\b/
/** Statuses that say something about the page, where the rest say that the app is busy or failing. */
export const TELLING_STATUS = /^(2\d\d|30[12378]|40[134]|410|451)$/

/** As much of a render as is compared. */
export interface Content {
  /** The status and headers, a line each. */
  head: string
  /** Decoded, with a label in each place that is filled for the visitor. */
  body: Buffer
}

function labelOf(slot: Slot): string {
  return 'hole' in slot ? `[hole ${slot.hole}${slot.args ? ` ${slot.args}` : ''}]` : `[${slot.secret}]`
}

export function contentOf(page: Pick<Page, 'status' | 'headers' | 'body' | 'dynamic'>, maxBodySize: number): Content {
  const headers = lowerCaseNames<HeaderValue>(Object.fromEntries(page.headers))
  const lines = COMPARED.filter((name) => name in headers).map((name) => `${name}: ${joined(headers[name])}`)
  const encoding = encodingIn(headers['content-encoding'])
  const plain = (encoding && decodeBody(page.body, encoding, maxBodySize)) || page.body
  const slots = page.dynamic?.slots ?? []
  const labels = slots.map(([, slot]) => labelOf(slot))
  return {
    head: [`status ${page.status}`, ...lines].join('\n'),
    body: slots.length > 0 ? Buffer.concat(fillSlots(plain, slots, labels)) : plain,
  }
}

/** For an answer that would not be stored, of which only the status is known. */
export function contentOfStatus(status: number): Content {
  return { head: `status ${status}`, body: Buffer.alloc(0) }
}

export function isSame(a: Content, b: Content): boolean {
  return a.head === b.head && a.body.equals(b.body)
}

/** The part of `body` from its first difference to its last, widened by `margin` bytes on each side. */
export function changedPart(body: Buffer, other: Buffer, margin: number): Buffer {
  const start = firstDifference(body, other)
  const most = Math.min(body.length, other.length) - start
  let tail = 0
  while (tail < most && body[body.length - 1 - tail] === other[other.length - 1 - tail]) tail++
  return body.subarray(Math.max(0, start - margin), body.length - tail + margin)
}

export function mayBeClock(rendered: Content, stored: Content): boolean {
  return CLOCK.test(changedPart(rendered.body, stored.body, 12).toString('latin1'))
}

export function firstDifference(a: ArrayLike<unknown>, b: ArrayLike<unknown>): number {
  let at = 0
  while (at < a.length && a[at] === b[at]) at++
  return at
}
