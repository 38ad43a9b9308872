import type { HeaderValue } from '../http/headers.ts'
import { digest } from '../support/bytes.ts'
import type { Bound } from './bounds.ts'
import type { Stamp } from './ledger.ts'
import type { PageEntry } from './types.ts'

/** What a page was requested as: the parts of its key, and what selectors match. */
export interface Identity {
  /** Scheme, Host and forwarding headers, or `ANY_ORIGIN`. */
  origin: string
  method: string
  path: string
  /** Without the ignored parameters. */
  query: string
  /** What the `key` option returned. */
  customKey?: string | undefined
  /** A digest of the request body, for methods other than GET. */
  body?: string | undefined
  version?: string | undefined
  suffix?: string | undefined
  user?: string | undefined
  cookies?: Record<string, string> | undefined
  /** The request's tenant, organisation and account headers, by name. */
  tenant?: Record<string, string> | undefined
}

export interface FileDependency {
  /** Relative to the app's root, with forward slashes. */
  path: string
  mtime: number
  size: number
  hash: string
  /** Code, which is compared with what the reading process has loaded rather than with the disk. */
  code?: true
}

/** Epoch milliseconds, by the cache's clock. */
export interface Lifetime {
  cachedAt: number
  /** How old the response already was at `cachedAt`. */
  initialAge: number
  staleAt: number
  /** The ends of the stale windows. */
  revalidateUntil: number
  errorUntil: number
  /** After this the page is of no use at all. */
  deleteAt: number
  /** The earliest expiry that the render registered. */
  registeredEnd: number | undefined
  /** The response forbids serving it stale, even after a soft invalidation. */
  mustRevalidate: boolean
  cause: PageEntry['expiryCause']
  /** The bounds that applied, which say why it ends when it does. Releases that do not know this pass over it. */
  bounds?: readonly Bound[] | undefined
  /** A cap came before the `ttl` option. It is read only from pages that have no `bounds`. */
  isCapped?: true | undefined
}

/** Enough of a page to list it and to tell whether it is still good. */
export interface PageSummary {
  kind: 'page'
  key: string
  /** The key before Vary is applied. */
  baseKey: string
  identity: Identity
  vary: Record<string, string | null>
  status: number
  tags: string[]
  /**
   * Tags that fewer writes reach, but still all that can change the page. They take the place of `tags` for as long as
   * every write has marked its narrow tags too. Releases that do not know this field pass over it.
   */
  narrowTags?: string[] | undefined
  /** The keys of the fragments in it. */
  fragments: string[]
  files: FileDependency[]
  /** Where the ledger stood before the render. */
  stamp: Stamp
  lifetime: Lifetime
  /** What it counts for against a store's size. */
  bytes: number
  /** The pattern of the route that rendered it. Releases that do not know this field, or the next, pass over it. */
  route?: string | undefined
  /** In milliseconds. */
  renderTime?: number | undefined
  /** The latest stamp at which this process found it valid. Never stored. */
  checked?: Stamp | undefined
  /** Another URL under which it is being requested, through the `key` option. Never stored. */
  alias?: Identity | undefined
}

/** A header to set, or to add to whatever middleware above the cache has set. */
export type StoredHeader = [name: string, value: HeaderValue, append?: true]

/** Who may read a page: visitors with no credentials, those with only an Authorization header too, or all. */
export type Audience = 'anonymous' | 'authorized' | 'anyone'

/** What a Koa app had put in `ctx.body`, so that middleware above the cache finds the same on a hit. */
export type BodyForm = 'bytes' | 'text' | 'json' | 'none'

/** In front of the framework, or mounted within it and so behind whatever guards come first. */
export type MountPoint = 'wrap' | 'mount'

export interface PreparedHead {
  /** Names and values in turn. */
  lines: HeaderValue[]
  /** The head as Node last wrote it, and what went into that. */
  last: { age: number; ttl: number | undefined; keepAlive: unknown; poweredBy: unknown; text: string } | undefined
}

export interface HoleSlot {
  hole: string
  /** As JSON. */
  args: string | undefined
}

/** A place in a body that is filled for each visitor. `index` tells a response's nonces apart. */
export type Slot = HoleSlot | { secret: 'csrf' | 'nonce'; index: number; inUrl?: boolean }

export interface Dynamic {
  /** Each with its offset in the body, in order. */
  slots: [offset: number, slot: Slot][]
  /** Whether custom replacers have changed the body, and must change it back. */
  isRewritten: boolean
  /** The media type for which values are escaped. */
  type: string
}

export interface Page extends PageSummary {
  statusMessage?: string | undefined
  headers: StoredHeader[]
  /** Headers set above the cache that the app removed. */
  removedHeaders: string[]
  /** Not encoded, unless the app's Content-Encoding is among the headers. */
  body: Buffer
  dynamic?: Dynamic | undefined
  encodings: Record<string, Buffer>
  /** Whether the cache serves this page in encodings of its own, and whether it has made them yet. */
  compression: 'never' | 'pending' | 'done'
  /** Where it was recorded, and so where it may be served. A page that was `put` is served anywhere. */
  place?: MountPoint | undefined
  /** Heads ready for `writeHead`, by encoding. Never stored. */
  prepared?: Record<string, PreparedHead | null> | undefined
  /** Ours, when the app sent none. */
  etag?: string | undefined
  form: BodyForm
  audience: Audience
}

/** A list of keys. At a page's base key it says which request headers choose among that page's variants. */
export interface Index {
  kind: 'index'
  key: string
  fields: string[]
  members: string[]
  deleteAt: number
  bytes: number
}

export type Entry = Page | Index

/** Measured heap cost of the objects around a page's text and bytes, and around each item in its lists. */
const ENTRY_OVERHEAD = 1600
const ITEM_OVERHEAD = 100
/** With the head that is prepared for it. */
const BUFFER_OVERHEAD = 600

function textBytes(texts: readonly string[]): number {
  return texts.reduce((total, text) => total + text.length + ITEM_OVERHEAD, 0)
}

export function weighPage(page: Page): number {
  const headers = page.headers.map(([name, value]) => name + value)
  const files = page.files.map((file) => file.path + file.hash)
  const bodies = [page.body, ...Object.values(page.encodings)]
  const payload = bodies.reduce((total, body) => total + body.length + BUFFER_OVERHEAD, 0)
  const slots = page.dynamic?.slots.map((slot) => JSON.stringify(slot)) ?? []
  const lists =
    2 * textBytes([...headers, ...files]) +
    textBytes([...page.tags, ...(page.narrowTags ?? []), ...page.fragments, ...slots])
  // The key's text is held again in the identity and the base key.
  return ENTRY_OVERHEAD + 3 * page.key.length + payload + lists
}

/** Every page is made here, field by field, so that all have one shape and the hit path stays monomorphic. */
export function copyPage(page: Page): Page {
  return {
    kind: page.kind,
    key: page.key,
    baseKey: page.baseKey,
    identity: page.identity,
    vary: page.vary,
    status: page.status,
    tags: page.tags,
    narrowTags: page.narrowTags,
    fragments: page.fragments,
    files: page.files,
    stamp: page.stamp,
    lifetime: page.lifetime,
    bytes: page.bytes,
    route: page.route,
    renderTime: page.renderTime,
    statusMessage: page.statusMessage,
    headers: page.headers,
    removedHeaders: page.removedHeaders,
    body: page.body,
    dynamic: page.dynamic,
    encodings: page.encodings,
    compression: page.compression,
    place: page.place,
    etag: page.etag,
    form: page.form,
    audience: page.audience,
    checked: undefined,
    prepared: undefined,
  }
}

export function isRedirect(page: Page | undefined): boolean {
  return page?.headers.some(([name]) => /^(location|refresh)$/i.test(name)) === true
}

export function etagOf(body: Buffer): string {
  return `"${digest(body)}"`
}

/** In milliseconds. */
export function ageOf({ lifetime }: Page, now: number): number {
  return Math.max(0, now - lifetime.cachedAt) + lifetime.initialAge
}

/** Tells a page from other renders under its key. */
export function renderIdOf({ lifetime, stamp }: PageSummary): string {
  return `${lifetime.cachedAt} ${stamp.revision}`
}

/** Whether an entry is still this render of the page, perhaps with more encodings. */
export function isSameRender(entry: Entry | undefined, page: Page): boolean {
  return (
    entry?.kind === 'page' &&
    entry.lifetime.cachedAt === page.lifetime.cachedAt &&
    entry.stamp.revision === page.stamp.revision &&
    entry.body.equals(page.body)
  )
}

export function makeIndex(key: string, fields: string[], members: string[], deleteAt: number): Index {
  const bytes = 2 * key.length + textBytes([key, ...fields, ...members])
  return { kind: 'index', key, fields, members, deleteAt, bytes }
}

/** Past one of these a page is served unstored. */
export const limits = {
  /** Characters in a key: origin, path, query, `suffix`, `user` and the cookies in `cookies.vary`. */
  keyLength: 8192,
  tagsPerPage: 10_000,
  /** This one refuses no page. Further reads only go without narrow tags. */
  narrowTagsPerPage: 1000,
  tagLength: 1024,
  filesPerPage: 2000,
  inputsPerPage: 64,
  /** Combinations of `Vary` header values under one key. */
  variantsPerUrl: 512,
} as const
