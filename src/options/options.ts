import type { HeaderValues } from '../http/headers.ts'
import type { Hole, Replacer, SecretReplacer } from '../model/dynamic.ts'
import type { RouteOptions } from '../model/route.ts'
import type { PageStore } from '../model/store.ts'
import type { AnyRequest, Duration, PurgeEvent, Rule, RuleFor, Size, Tag } from '../model/types.ts'

type List<Item = string> = Item | readonly Item[]

/** What `shouldCacheResponse` sees of a response. Header names are in lower case. */
export interface ResponseHead {
  status: number
  headers: HeaderValues
}

/** Callbacks are synchronous. One that throws costs a render and an `error` event. */
export interface CacheOptions<Request = AnyRequest> {
  /** Where pages are kept. Default `memoryStore({ maxSize: '128mb' })`. */
  store?: PageStore | undefined
  /** Default `true`. Text from the environment may be `'true'`, `'false'`, `'1'` or `'0'`. */
  enabled?: boolean | string | ((request: Request) => boolean) | undefined
  /**
   * Serves nothing from the cache, but compares each page that it would have served with the app's answer. Default `false`.
   * Text from the environment is read as for `enabled`.
   */
  shadow?: boolean | string | undefined
  /** Lifetime of a page that declares none. `0` stores only pages that declare one. Default `'1w'`. */
  ttl?: Duration | ((request: Request) => Duration | Date) | undefined
  /** How long after its lifetime a page is still served at once, while it is rendered again. Default `0`. */
  staleWhileRevalidate?: Duration | undefined
  /** How long after its lifetime a page is served in place of a thrown error or a 5xx. Default `0`. */
  staleIfError?: Duration | undefined
  /** The longest that a request waits for another's render of the same page. `0` never waits. Default `'5s'`. */
  maxWait?: Duration | undefined
  /** Whether a successful POST, PUT, PATCH or DELETE invalidates its own URL and its Location. Default `true`. */
  invalidateOnWrite?: boolean | undefined
  /** Whether a visitor's `no-cache`, `no-store`, `max-age` and `min-fresh` can force a render. Default `false`. */
  respectRequestDirectives?: boolean | undefined
  /** Put on every page. */
  tags?: List<Tag> | undefined
  /** Default `[200, 301, 308]`. `'any'` is whatever RFC 9111 allows. */
  statuses?: readonly number[] | 'any' | undefined
  /** Media types such as `'image/png'` or `'image/*'`. Default: text, HTML, JSON, XML, JavaScript and SVG. */
  contentTypes?: readonly string[] | 'any' | undefined
  /** Default `['GET', 'HEAD']`. Another method is keyed on its parsed body too. */
  methods?: readonly string[] | undefined
  /** Paths never cached. @example ['/health', '/admin/*', '/users/:id', /\.map$/] */
  exclude?: List<string | RegExp> | undefined
  /**
   * `cacheRoute` by path, or `false` for `doNotCache`, for apps with one handler for every path. The most specific wins.
   *
   * @example { '/blog/*': { ttl: '1h', tags: ['blog'] }, '/blog/drafts/*': false }
   */
  routes?: Record<string, RouteOptions<Request> | false> | undefined
  /** Query parameters left out of the key (`ignore`) or the only ones in it (`only`). Default `{ ignore: trackingParams }`. */
  query?: { ignore?: readonly string[] | undefined; only?: readonly string[] | undefined } | undefined
  cookies?:
    | {
        /** Cookies that do not affect the page, added to `trackingCookies`. `*` matches any text. */
        ignore?: readonly string[] | undefined
        /** Cookies whose values join the key. */
        vary?: readonly string[] | undefined
        /** Store a response that sets these cookies (`true`: any), without them. */
        stripSetCookie?: boolean | readonly string[] | undefined
      }
    | undefined
  /**
   * Whether a page varies on what its render asked of the request: headers, negotiated languages and types, ignored
   * cookies and parameters, and the session. Default `true`. @example { ignore: ['user-agent'] }
   */
  inputs?: boolean | { ignore?: readonly string[] | undefined } | undefined
  /** The share of hits, from 0 to 1, that are rendered again in the background and compared. Default `0`. @example 0.01 */
  audit?: number | undefined
  /** Request headers that identify a visitor, added to Authorization and the common API-key and token headers. */
  credentialHeaders?: readonly string[] | undefined
  /** A variant such as locale or device. It never lifts a privacy rule. */
  suffix?: ((request: Request) => string | undefined) | undefined
  /** An id or role, from verified credentials, under which a credentialed request is cached. */
  user?: ((request: Request) => string | number | null | undefined) | undefined
  /** Replaces scheme, host, path and query in the key. */
  key?: ((request: Request) => string) | undefined
  shouldCacheRequest?: ((request: Request) => boolean) | undefined
  shouldCacheResponse?: ((request: Request, response: ResponseHead) => boolean) | undefined
  /** A secret request header that skips the cache. */
  bypass?: { header: string; value: string } | undefined
  /** A build id. Each version keeps its own pages, and an invalidation applies to all versions. */
  version?: string | undefined
  /** Files on which every page depends, such as an asset manifest. */
  dependsOn?: List<string | URL> | undefined
  /** The folder to which dependency paths are relative. Default: the working directory. */
  root?: string | URL | undefined
  /** How long one check of a dependency file is trusted. Default `0`: one turn of the event loop. */
  fileCheckInterval?: Duration | undefined
  /** Larger responses stream through unstored. Default `'8mb'`. */
  maxBodySize?: Size | undefined
  /** Parts of a page that are rendered for each visitor, where `cacheContext().hole(name)` was printed. */
  holes?: Record<string, Hole<Request>> | undefined
  /** `csrfReplacer()`, `nonceReplacer()` or your own. */
  replacers?: readonly (Replacer<Request> | SecretReplacer)[] | undefined
  /** What else `invalidate` covers, by name or as a function of it. @example { posts: { urls: ['/', '/news/*'] } } */
  rules?: Record<string, Rule | RuleFor> | RuleFor | undefined
  cdn?:
    | {
        /** The header in which to send each page's tags. */
        header?: 'Surrogate-Key' | 'Cache-Tag' | undefined
        /** Characters in that header. Default `3000`, which fits nginx's default buffer; CDNs take up to 16,000. */
        maxLength?: number | undefined
        /** How many keys that header may hold. CloudFront and Google Cloud CDN take 50. Default: no limit. */
        maxKeys?: number | undefined
        /** Awaited after invalidations, with at most 100 keys a call. If it rejects, so does the invalidation. */
        purge?: ((event: PurgeEvent) => unknown) | undefined
      }
    | undefined
  /** Whether text pages are kept and served in Brotli, gzip and zstd as well. Default `true`. */
  compression?: boolean | undefined
  /** Whether to send the `Cache-Status` header. Default `true`. */
  cacheStatus?: boolean | undefined
  /** Whether to add the outcome to `Server-Timing`, which a browser's network panel shows. Default `false`. */
  serverTiming?: boolean | undefined
  /** `false` silences this cache's process warnings. Default `true`. */
  warnings?: boolean | undefined
  /** The clock, in epoch milliseconds. Default `Date.now`. */
  now?: (() => number) | undefined
}
