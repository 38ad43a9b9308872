import type { ServerResponse } from 'node:http'
import { type HeaderValues, joined, readHeaders } from '../http/headers.ts'
import type { Page } from '../model/page.ts'
import type { InvalidationEvent } from '../model/types.ts'
import type { Settings } from '../options/settings.ts'
import { digest } from '../support/bytes.ts'
import { hideRecordKey } from './describe.ts'
import { withParents } from './rules.ts'

/** On a page whose tags could not all be listed, and in every purge by tag, so that such a page is never missed. */
const UNLISTED = 'pagekeep-unlisted'
/** Google Cloud CDN takes no longer key. */
const MAX_KEY_LENGTH = 120
/** The first 0.1 build hashes only keys longer than this, and its processes may tag and purge the same CDN. */
const MAX_OLD_KEY_LENGTH = 200
const DEFAULT_MAX_LENGTH = 3000
/** nginx's default buffer for a head, less room for the status line and for what is added later, such as Cache-Status. */
const MAX_HEAD_LENGTH = 4096 - 512

/** Printable ASCII with no space or comma, which is what both headers allow. The first spelling is the one we send. */
function spellingsOf(tag: string): [string, ...string[]] {
  // Visitors may read the header, and the app did not choose to put a record's key there.
  if (hideRecordKey(tag) !== tag) return [`~${digest(tag)}`]
  const key = tag.replace(/[^\w:.*/-]/gu, (character) =>
    [...Buffer.from(character)].map((byte) => `%${byte.toString(16).toUpperCase().padStart(2, '0')}`).join(''),
  )
  if (key.length <= MAX_KEY_LENGTH) return [key]
  return key.length > MAX_OLD_KEY_LENGTH ? [`~${digest(tag)}`] : [`~${digest(tag)}`, key]
}

const fragmentTag = (key: string): string => `pagekeep-fragment:${key}`

function namespacesOf(tag: string): string[] {
  return withParents(tag)
    .slice(1, 17)
    .map((parent) => `${parent}:*`)
}

function lengthOf(headers: HeaderValues): number {
  return Object.entries(headers)
    .flatMap(([name, value]) => [value].flat().map((line) => `${name}: ${line}\r\n`))
    .join('').length
}

/**
 * The header that tells a CDN a page's tags and their namespaces, after any keys that the app has put in `headers`.
 * `isComplete` is false while more may be registered. With `isOurs` the header in `headers` came from here, and is shortened if need be.
 */
export function cdnHeader(
  { cdn }: Settings,
  { tags, fragments }: Pick<Page, 'tags' | 'fragments'>,
  headers: HeaderValues,
  isComplete: boolean,
  isOurs = false,
): [string, string] | undefined {
  if (!cdn?.header) return undefined
  const name = cdn.header.toLowerCase()
  const spellings = [...new Set([...tags.flatMap(namespacesOf), ...tags, ...fragments.map(fragmentTag)])].map(
    spellingsOf,
  )
  const given = new Set(joined(headers[name]).match(/[^\s,]+/g))
  const wasMarked = given.delete(UNLISTED)
  // The app's keys are tags too. They stay first, since the app may purge them without us, and so without the marker.
  const wanted = new Set(spellings.map(([key]) => key))
  const known = new Set(spellings.flat())
  const own = [...given].filter((key) => !(isOurs && known.has(key)))
  const ours = [...new Set([...given, ...wanted])].filter((key) => wanted.has(key) && (isOurs || !given.has(key)))

  const spare = MAX_HEAD_LENGTH - lengthOf({ ...headers, [name]: own.filter((key) => !known.has(key)).join() })
  const used = [UNLISTED, ...own.filter((key) => known.has(key))].join().length
  let room = (cdn.maxLength ?? Math.min(DEFAULT_MAX_LENGTH, spare)) - used
  const fitting = ours.filter((key) => {
    room -= key.length + 1
    return room >= 0
  })
  const places = (cdn.maxKeys ?? Number.POSITIVE_INFINITY) - own.length
  // A purge that knows only the other spelling reaches the page through the marker.
  const hasOneSpelling = spellings.every(({ length }) => length === 1)
  const isListed =
    isComplete && !wasMarked && hasOneSpelling && ours.length <= Math.min(fitting.length, Math.max(0, places))
  // The marker comes first, since a CDN drops the keys past its own limit.
  const keys = isListed ? [...own, ...ours] : [UNLISTED, ...own, ...fitting.slice(0, Math.max(0, places - 1))]
  return keys.length > 0 ? [cdn.header, keys.join(cdn.header === 'Cache-Tag' ? ',' : ' ')] : undefined
}

const refitted = new WeakMap<Page, [string, string] | undefined>()

/**
 * A stored page's header, if it must be shorter beside the headers of middleware above the cache, which are not stored.
 * Those hardly vary, so the first hit decides.
 */
export function refittedCdnHeader(settings: Settings, page: Page, res: ServerResponse): [string, string] | undefined {
  if (!settings.cdn?.header || page.dynamic || page.identity.user !== undefined) return undefined
  if (!refitted.has(page)) {
    const header = cdnHeader(settings, page, readHeaders(res), true, true)
    refitted.set(page, header && header[1].length < joined(res.getHeader(header[0])).length ? header : undefined)
  }
  return refitted.get(page)
}

/** The keys to purge, in every spelling that a header may have. There are none if everything is to be purged. */
export function cdnKeysOf({ all, tags, fragment }: InvalidationEvent): string[] {
  if (all) return []
  const keys = [...tags, ...(fragment === undefined ? [] : [fragmentTag(fragment)])].flatMap(spellingsOf)
  return keys.length > 0 ? [...keys, UNLISTED] : []
}
