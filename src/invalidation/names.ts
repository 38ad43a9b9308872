import { createHash } from 'node:crypto'
import { foldPath, foldQuery } from '../http/url.ts'
import { ANY_ORIGIN, FRAGMENT, hostsOf, onAnyOrigin } from '../model/key.ts'
import type { Identity, PageSummary } from '../model/page.ts'
import { digest } from '../support/bytes.ts'

/*
 * The names that the ledger marks. A page answers to its tags and their namespaces, its URL and the prefixes above it,
 * and its key, so invalidating any of them is one record however many pages it reaches. Other processes' ledgers hold
 * these spellings: they are part of the stored format.
 */

/** Deeper prefixes and namespaces are cut to this depth when recorded and when read, which errs to a miss. */
const MAX_DEPTH = 16
const SLOTS_PER_TABLE = 8192

export type Named = Pick<PageSummary, 'key' | 'baseKey' | 'identity' | 'alias' | 'vary' | 'tags'> &
  Partial<Pick<PageSummary, 'fragments' | 'status' | 'narrowTags'>>

function name(kind: string, text: string): string {
  return text.length > 96 || !/^[ -~]*$/.test(text) ? `${kind}#${digest(text)}` : `${kind}:${text}`
}

/** `a:b:c` has the ancestors `a:` and `a:b:`. */
export function ancestors(text: string, separator: string): string[] {
  const found: string[] = []
  for (let at = text.indexOf(separator); at >= 0 && found.length < MAX_DEPTH; at = text.indexOf(separator, at + 1)) {
    found.push(text.slice(0, at + 1))
  }
  return found
}

/** For a tag, or a namespace written `posts:*`. */
export function tagName(tag: string): string {
  return tag.endsWith(':*') ? name('n', ancestors(tag, ':').at(-1) ?? '') : name('t', tag)
}

/** For a path in all its queries, a prefix written `/a/*`, or a path with one query. */
export function urlName(path: string, query?: string): string {
  const folded = foldPath(path)
  if (path.endsWith('/*')) return name('p', ancestors(folded, '/').at(-1) ?? '/')
  return query === undefined ? name('u', folded) : name('q', `${folded}?${foldQuery(query)}`)
}

export function fragmentName(key: string): string {
  return name('f', key)
}

export function keyName(key: string): string {
  return name('k', key)
}

/** For a path in all its queries, on one host. */
export function hostName(host: string, path: string): string {
  return name('h', host + foldPath(path))
}

function urlNamesOf({ origin, method, path, query }: Identity): string[] {
  if (method === FRAGMENT) return []
  const folded = foldPath(path)
  const prefixes = ancestors(path.endsWith('/') && folded !== '/' ? `${folded}/` : folded, '/')
  const hosts = origin === ANY_ORIGIN ? [origin] : hostsOf(origin).slice(0, MAX_DEPTH)
  return [
    name('u', folded),
    name('q', `${folded}?${foldQuery(query)}`),
    ...prefixes.map((prefix) => name('p', prefix)),
    ...hosts.map((host) => name('h', host + folded)),
  ]
}

/** Every page answers to this, which is how a soft `clear()` keeps its epoch. */
export const EVERY_PAGE = '*'

/** No page answers to this. It is marked along with `EVERY_PAGE` by a write, to tell that from `clear()`. */
export const EVERY_PAGE_WRITE = 'everyPage'

/** No page answers to this. It is marked along with a source's tags by anything but a tracked write. */
export const BY_HAND = 'byHand'

/** No page answers to this. Where a ledger has no log, it shows that a collection's tags were marked by a tracked write. */
export function writtenName(collectionTag: string): string {
  return name('w', collectionTag)
}

/** The names that a page answers to for one of its tags. */
export function tagNamesOf(tag: string): string[] {
  return [name('t', tag), ...ancestors(tag, ':').map((namespace) => name('n', namespace))]
}

/** Soft invalidations are marked under names of their own, so that a later one cannot revive a page. */
export function softName(hardName: string): string {
  return `~${hardName}`
}

export function hardName(name: string): string {
  return name.startsWith('~') ? name.slice(1) : name
}

/**
 * Anyone can cause an automatic invalidation, so paths are hashed into a fixed number of records. As in a Bloom filter,
 * a path has a slot in each of several tables and counts as written only when all of them are marked.
 */
export function slotNames(path: string): string[] {
  const hash = createHash('sha256').update(foldPath(path)).digest()
  return ['a', 'b', 'c'].map((table, at) => `s:${table}${hash.readUInt16BE(2 * at) % SLOTS_PER_TABLE}`)
}

const REDIRECTS: ReadonlySet<number | undefined> = new Set([301, 302, 303, 307, 308])

/** For the redirects that have exactly these tags. */
export function redirectName(tags: readonly string[]): string {
  return name('r', JSON.stringify([...new Set(tags)].sort()))
}

export function namesOf(page: Named, tags: readonly string[] = page.tags): string[] {
  const names = new Set([EVERY_PAGE, ...urlNamesOf(page.identity), ...(page.alias ? urlNamesOf(page.alias) : [])])
  for (const key of new Set([page.key, page.baseKey])) names.add(keyName(key)).add(keyName(onAnyOrigin(key)))
  for (const key of page.fragments ?? []) names.add(fragmentName(key))
  if (REDIRECTS.has(page.status)) names.add(redirectName(page.tags))
  // Most of a page's tags share their namespaces, which are then spelled once.
  const spelled = new Set<string>()
  for (const tag of tags) {
    names.add(name('t', tag))
    const innermost = tag.slice(0, tag.lastIndexOf(':') + 1)
    if (spelled.has(innermost)) continue
    spelled.add(innermost)
    for (const namespace of ancestors(tag, ':')) names.add(name('n', namespace))
  }
  return [...names]
}
