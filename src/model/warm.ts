import type { Reason } from './reasons.ts'
import type { Duration } from './types.ts'

/** URLs one by one, or a list or sitemap as text or as a file's bytes. */
export type WarmUrls = Iterable<string | URL> | AsyncIterable<string | URL> | string | Uint8Array

/** Give at least one of `urls`, `sitemap` and `popular`. */
export interface WarmOptions {
  urls?: WarmUrls | (() => WarmUrls | Promise<WarmUrls>) | undefined
  /** The URL or path of a sitemap or a sitemap index. */
  sitemap?: string | URL | undefined
  /** How many of the pages that this process has served most. `true` is 100. */
  popular?: number | boolean | undefined
  /** The one origin that is requested. Default: that of the sitemap, or of the first URL. */
  baseUrl?: string | URL | undefined
  /** Default 4. */
  concurrency?: number | undefined
  /** Paths, `/prefixes/*` and RegExps, as in the `exclude` option. */
  include?: string | RegExp | readonly (string | RegExp)[] | undefined
  exclude?: string | RegExp | readonly (string | RegExp)[] | undefined
  /** The most URLs to warm. */
  limit?: number | undefined
  /** Added to a browser's. Give `Host` and `X-Forwarded-Proto` to warm a public site through a private address. */
  headers?: Record<string, string> | undefined
  /** For each request. Default `'30s'`. */
  timeout?: Duration | undefined
  /** Stops the work. The result then holds what was finished. */
  signal?: AbortSignal | undefined
  onProgress?: ((progress: WarmProgress) => unknown) | undefined
}

export interface WarmedUrl {
  /** Path and query, or the text as given if it is not a URL of the site. */
  url: string
  outcome: 'stored' | 'cached' | 'uncacheable' | 'failed'
  status?: number | undefined
  /** Where redirects led. The outcome is that page's. */
  redirectedTo?: string | undefined
  /** Why it is not cacheable, if the cache said. */
  reason?: Reason | undefined
  /** Why it is not cacheable or failed, or that it was stored although it is an error page, in words. */
  message?: string | undefined
}

export interface WarmProgress extends WarmedUrl {
  done: number
  /** How many URLs have been found so far. */
  total: number
}

export interface WarmResult extends Record<WarmedUrl['outcome'], number> {
  /** In the order in which the URLs were given. */
  results: WarmedUrl[]
  aborted: boolean
  /** Where the requests went, if there were any to make. */
  origin?: string | undefined
  /** What was skipped or assumed in reading lists and sitemaps, in words. */
  notes?: string[] | undefined
}
