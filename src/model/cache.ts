import type { IncomingMessage, ServerResponse } from 'node:http'
import type { AuditOptions, AuditResult } from './audit.ts'
import type { KeepsFragments } from './context.ts'
import type {
  CachedPage,
  CacheEvents,
  CacheStats,
  ClearOptions,
  ForgetSelector,
  InvalidationOptions,
  Middleware,
  PageEntry,
  PutOptions,
  PutResponse,
  Tag,
  TagCount,
  Variant,
} from './types.ts'
import type { WarmOptions, WarmResult } from './warm.ts'

/** The middleware, with the calls that manage it. An invalidation that could not be recorded rejects. */
export interface ResponseCache extends Middleware, KeepsFragments {
  /**
   * Invalidates each path in all its queries, hosts, users and variants; given a query or host, only that. `/a/*` is
   * everything below `/a/`, and patterns such as `/users/:id` work as in `exclude`.
   *
   * @example await cache.forget('/posts/7', '/archive/*')
   */
  forget(...urls: (string | URL | readonly (string | URL)[])[]): Promise<void>
  /** Invalidates the pages that match every field given. */
  forget(selector: ForgetSelector): Promise<void>

  /**
   * Invalidates the pages with these tags, or with no argument every page. `posts:*` covers every `posts:…` tag.
   *
   * @example await cache.clear({ tags: ['posts:7'] })
   */
  clear(tags?: ClearOptions | readonly Tag[]): Promise<void>

  /**
   * Says that some content changed. `posts:7` invalidates the tags `posts:7` and `posts`.
   *
   * @example await cache.invalidate('posts:7')
   */
  invalidate(...names: (Tag | readonly Tag[])[]): Promise<void>
  invalidate(...args: [...names: (Tag | readonly Tag[])[], options: InvalidationOptions]): Promise<void>

  hasFragment(key: string): Promise<boolean>
  /** Invalidates a fragment, and the fragments and pages that hold it. */
  forgetFragment(key: string): Promise<void>

  /** Whether a request for this URL would find a fresh page. A path finds the page of any host. */
  has(url: string | URL, variant?: Variant): Promise<boolean>
  get(url: string | URL, variant?: Variant): Promise<CachedPage | undefined>
  /** Stores a page by hand. A path stores it for every host. Rejects if the page cannot be stored. */
  put(url: string | URL, response: PutResponse | string | Uint8Array, options?: PutOptions): Promise<void>

  /** Requests pages so that they are cached before visitors ask. */
  warm(options: WarmOptions): Promise<WarmResult>

  /**
   * Renders stored pages again and reports those that differ. A page that is wrong is dropped.
   *
   * @example const { drifts } = await cache.audit({ sitemap: '/sitemap.xml' })
   */
  audit(urls: string | URL | readonly (string | URL)[] | AuditOptions): Promise<AuditResult>

  /** These three walk the whole store. */
  stats(): Promise<CacheStats>
  tags(): Promise<TagCount[]>
  entries(): AsyncIterableIterator<PageEntry>

  /** A listener that throws or rejects causes an `error` event and nothing worse. */
  on<Name extends keyof CacheEvents>(event: Name, listener: (event: CacheEvents[Name]) => unknown): this
  off<Name extends keyof CacheEvents>(event: Name, listener: (event: CacheEvents[Name]) => unknown): this

  /**
   * A request listener that answers hits before the framework is entered, on http, https or http2. Everything in the app
   * is then below the cache, guards and logging too.
   *
   * @example http.createServer(cache.wrap(app))
   */
  wrap<Req = IncomingMessage, Res = ServerResponse>(
    listener: ((req: Req, res: Res) => unknown) | { callback(): unknown },
  ): (req: object, res: object) => void

  /** Stops background work and releases the store. Later requests bypass the cache. */
  close(): Promise<void>
}
