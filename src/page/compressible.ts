import { parseCacheControl } from '../http/cache-control.ts'
import { decodeBody, SERVED_ENCODINGS } from '../http/encodings.ts'
import { mediaType } from '../http/headers.ts'
import { contentTypes } from '../options/defaults.ts'
import { nameMatcher } from '../options/patterns.ts'
import type { Settings } from '../options/settings.ts'
import { ownedCopy } from '../support/bytes.ts'
import type { HeaderValues } from '../types.ts'
import type { Page } from './page.ts'

/** A smaller body fits in one packet either way. */
const MIN_SIZE = 1024
export const isText = nameMatcher(contentTypes)

export type Bodies = Pick<Page, 'body' | 'encodings' | 'compression'>

/**
 * The bodies with which a page starts. One that middleware below has compressed is kept plain as well, so that a single
 * page serves every client.
 */
export function bodiesOf(settings: Settings, headers: HeaderValues, body: Buffer, encoding?: string): Bodies {
  const asSent: Bodies = { body, encodings: {}, compression: 'never' }
  const mayTransform = settings.compression && !parseCacheControl(headers['cache-control']).has('no-transform')
  // A digest or signature of the bytes would no longer hold.
  const isSigned = ['content-md5', 'content-digest', 'repr-digest', 'digest'].some((name) => name in headers)
  if (!mayTransform || isSigned || !isText(mediaType(headers['content-type']))) return asSent

  const plain = encoding ? decodeBody(body, encoding, settings.maxBodySize) : body
  if (!plain || plain.length < MIN_SIZE) return asSent
  if (!encoding) return { body, encodings: {}, compression: 'pending' }
  return {
    body: ownedCopy([plain]),
    encodings: SERVED_ENCODINGS.includes(encoding) ? { [encoding]: body } : {},
    compression: 'pending',
  }
}
