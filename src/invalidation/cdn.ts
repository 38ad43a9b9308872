import type { HeaderValue } from '../http/headers.ts'
import type { Settings } from '../options/settings.ts'
import { digest } from '../support/digest.ts'
import type { InvalidationEvent } from '../types.ts'
import { withParents } from './rules.ts'

/** On a page whose tags could not all be listed, and in every purge by tag, so that such a page is never missed. */
const UNLISTED = 'pagekeep-unlisted'
/** CDNs take 1,024 characters for a key, but a long one would crowd the others out. */
const MAX_KEY_LENGTH = 200

/** Printable ASCII with no space or comma, which is what both headers allow. */
function keyOf(tag: string): string {
  const key = tag.replace(/[^\w:.*/-]/gu, (character) =>
    [...Buffer.from(character)].map((byte) => `%${byte.toString(16).toUpperCase().padStart(2, '0')}`).join(''),
  )
  return key.length > MAX_KEY_LENGTH ? `~${digest(tag)}` : key
}

const fragmentKey = (key: string): string => keyOf(`pagekeep-fragment:${key}`)

/** The header that tells a CDN a page's tags and their namespaces. `isComplete` is false while more may be registered. */
export function cdnHeader(
  { cdn }: Settings,
  tags: Iterable<string>,
  fragments: readonly string[],
  isComplete: boolean,
): [string, string] | undefined {
  if (!cdn?.header) return undefined
  const own = [...tags]
  const namespaces = own.flatMap((tag) =>
    withParents(tag)
      .slice(1, 17)
      .map((parent) => `${parent}:*`),
  )
  const keys = [...new Set([...[...namespaces, ...own].map(keyOf), ...fragments.map(fragmentKey)])]
  let room = (cdn.maxLength ?? 3000) - UNLISTED.length
  const listed = keys.filter((key) => {
    room -= key.length + 1
    return room >= 0
  })
  if (listed.length < keys.length || !isComplete) listed.push(UNLISTED)
  return listed.length > 0 ? [cdn.header, listed.join(cdn.header === 'Cache-Tag' ? ',' : ' ')] : undefined
}

/** Our header, after any keys that the app has set itself. */
export function withCdnKeys([name, ours]: [string, string], own: HeaderValue | number | undefined): [string, string] {
  const separator = name === 'Cache-Tag' ? ',' : ' '
  return [name, [...new Set([own ?? [], ours].flat().flatMap((line) => String(line).split(/[\s,]+/)))].join(separator)]
}

/** The keys to purge, spelled as in the header. */
export function cdnKeysOf({ tags, fragment }: InvalidationEvent): string[] {
  const keys = [...tags.map(keyOf), ...(fragment === undefined ? [] : [fragmentKey(fragment)])]
  return keys.length > 0 ? [...keys, UNLISTED] : []
}
