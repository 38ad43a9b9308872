import type { IncomingHttpHeaders } from 'node:http'
import type { HeaderValues } from '../http/headers.ts'
import type { DriftEvent } from './audit.ts'
import type { Reason } from './reasons.ts'
import type { RevalidationOutcome } from './revalidation.ts'

/** Milliseconds, or text with a unit: `'90s'`, `'5 minutes'`, `'1h 30m'`. */
export type Duration = number | string

/** Bytes, or text with a unit: `'64mb'`, `'10 MiB'`. */
export type Size = number | string

/** A Date, epoch milliseconds or ISO 8601 text. */
export type DateInput = Date | number | string

/** A number stands for its digits: `7` and `'7'` are one tag. Tags that pagekeep returns are always text. */
export type Tag = string | number | bigint

/** What Express's `req` and Koa's `ctx` have in common. Pass your framework's type for the rest. */
export interface AnyRequest {
  method?: string | undefined
  url?: string | undefined
  headers: IncomingHttpHeaders
}

/** Middleware for Express, Connect (`req, res, next`) and Koa (`ctx, next`). */
export type Middleware = (request: object, responseOrNext: object, next?: (error?: unknown) => void) => void

/** What some data means for the pages that show it. A plain value, so a data layer can return it without a request. */
export interface CacheBag<Name extends Tag = string> {
  tags?: readonly Name[] | undefined
  expiresAt?: DateInput | null | undefined
  files?: readonly string[] | undefined
}

export interface InvalidationOptions {
  /** Only marks pages as stale: each is served once more or a few times, while it is rendered again. */
  soft?: boolean
  /** Renders the 100 most visited of the affected pages again, in the background. */
  rewarm?: boolean
}

/** Which stored pages `forget` invalidates: those that match every field given. */
export interface ForgetSelector<Name extends Tag = Tag> extends InvalidationOptions {
  urls?: string | readonly string[]
  method?: string
  suffix?: string
  user?: string | number
  /** Pages with any of these tags. */
  tags?: Name | readonly Name[]
  /** Pages whose query has these parameters. */
  query?: Record<string, string | number>
  /** Pages that vary on these request headers, with these values. */
  headers?: Record<string, string>
  /** Pages kept under these `cookies.vary` values. */
  cookies?: Record<string, string>
}

export interface ClearOptions<Name extends Tag = Tag> extends InvalidationOptions {
  tags?: Name | readonly Name[]
  /** Whether a page needs any of the tags or all of them. Default `'any'`. */
  match?: 'any' | 'all'
}

/** Picks one of a URL's pages for `has`, `get` and `put`. */
export interface Variant {
  suffix?: string
  user?: string | number
  /** Request headers, for a page with `Vary` or inputs. When left out, `has` and `get` take any variant. */
  headers?: Record<string, string>
  /** Values of the cookies in `cookies.vary`, and of ignored ones that the page read. */
  cookies?: Record<string, string>
  /** What the `key` option returns for this page. */
  key?: string
}

export interface PutResponse {
  /** Default 200. */
  status?: number
  /** Content-Type defaults to HTML. */
  headers?: HeaderValues
  body?: string | Uint8Array
}

export interface PutOptions extends Variant {
  ttl?: Duration | Date
  tags?: Tag | readonly Tag[]
}

/** A stored page, without its headers and body. */
export interface PageEntry {
  /** Path and query. */
  url: string
  /** Absent for a page that was `put` for every host. */
  host: string | undefined
  method: string
  status: number
  /** What the page counts for against `maxSize`. */
  bytes: number
  tags: string[]
  /** Relative to `root`. */
  files: string[]
  cachedAt: Date
  expiresAt: Date
  /** Kept only for a stale window, or after a soft invalidation. */
  stale: boolean
  /** What set `expiresAt`: the route's `ttl`, a response header, the `ttl` option or a registered expiry. */
  expiryCause: 'route' | 'header' | 'default' | 'registered'
  version: string | undefined
  suffix: string | undefined
  user: string | undefined
  /** The request header values that the page varies on. */
  vary: Record<string, string | null>
  /** What its render asked of the request, such as `'header:user-agent'`. The page varies on these too. */
  inputs: string[]
  cookies: Record<string, string>
}

export interface CachedPage extends PageEntry {
  /** Names are in lower case. */
  headers: HeaderValues
  body: Buffer
}

/** `pages` and `bytes` describe the store. The other figures are this process's alone. */
export interface CacheStats {
  pages: number
  bytes: number
  hits: number
  misses: number
  bypasses: number
  stores: number
  errors: number
  /** hits / (hits + misses), or 0 before the first of either. */
  hitRatio: number
  /** How often each reason caused a bypass or kept a response from being stored. */
  reasons: Partial<Record<Reason, number>>
  /** How many pages the audit or shadow mode has found to differ from a new render, by kind. */
  drifts: Record<DriftEvent['kind'], number>
  /** Requests that were served after a check, which are not among `hits`, and misses by why they were not. Absent until there is one. */
  revalidations?: Partial<Record<RevalidationOutcome, number>>
  /** In shadow mode, the requests that would have been hits, and those among them that the app answered differently. */
  shadow?: { wouldHit: number; differed: number }
}

export interface TagCount {
  tag: string
  pages: number
}

export interface RequestEvent {
  method: string
  /** Path and query, as requested. */
  url: string
  /** What the cache's callbacks get: Express's `req`, Koa's `ctx` and so on, or under `wrap` Node's. It is not enumerable. */
  readonly request: AnyRequest
  /** Such as `'/posts/:id'`. A hit has it from the stored page. A miss or bypass comes before routing, and may have none. */
  route: string | undefined
  /** Milliseconds since the request reached the cache. For `store` and `skip`, that includes the render. */
  duration: number
  /** True for a render that the cache began itself, with no visitor waiting. */
  background: boolean
}

export interface RefusalEvent extends RequestEvent {
  reason: Reason
  /** More on the reason: a cookie's name, a file's path, the text given to `abandon`. */
  note: string | undefined
}

export interface InvalidationEvent {
  /** True for `clear()`, and for a tracked write to something in the option `everyPage`. */
  all: boolean
  soft: boolean
  /** True when a visitor's POST, PUT, PATCH or DELETE caused it. */
  automatic: boolean
  urls: string[]
  tags: string[]
  /** The key given to `forgetFragment`. */
  fragment?: string
  /** The further conditions of `forget({ ... })` or `match: 'all'`, when there are any. */
  selector: ForgetSelector<string> | ClearOptions<string> | undefined
}

/** What else to invalidate when some content changes. */
export interface Rule {
  urls?: string | readonly string[] | undefined
  tags?: Tag | readonly Tag[] | undefined
}

export type RuleFor = (name: string) => Rule | null | undefined | Promise<Rule | null | undefined>

export interface PurgeEvent extends InvalidationEvent {
  /** The tags as the CDN knows them. Purge these, and `urls`; or everything, if `all` or if there are neither. */
  keys: string[]
}

/** Each event, and what its listeners receive. */
export interface CacheEvents {
  hit: RequestEvent & { /** Seconds. */ age: number; stale: boolean }
  /** `reason` says why a stored page could not be used, when there was one. */
  miss: RequestEvent & { reason: Reason | undefined }
  bypass: RefusalEvent
  store: RequestEvent & { tags: string[]; inputs: string[]; expiresAt: Date; bytes: number }
  /** A miss whose response was not stored. */
  skip: RefusalEvent
  /** A bag was added to a page or fragment. */
  bag: CacheBag
  clearing: InvalidationEvent
  cleared: InvalidationEvent
  clearFailed: InvalidationEvent & { error: Error }
  /** The audit or shadow mode has found a page that differs from a new render. */
  drift: DriftEvent
  error: Error
}
