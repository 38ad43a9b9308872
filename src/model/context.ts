import type { CacheBag, DateInput, Duration, Tag } from './types.ts'

export interface FragmentOptions {
  /**
   * Default: none. The fragment then expires when an expiry that it registered passes, or the `maxTtl` or `clockTtl` of a
   * tracked database or API that it read. It may be invalidated or evicted sooner.
   */
  ttl?: Duration | Date | undefined
  tags?: Tag | readonly Tag[] | undefined
}

export type RenderFragment = () => string | Promise<string>

export interface KeepsFragments {
  /**
   * Keeps a piece of a page, shared by all visitors under this key. Its tags, files and expiry pass up to the enclosing
   * fragment or page. A template that cannot await may print the promise from `pageCache.fragment` instead.
   */
  fragment(key: string, options: FragmentOptions, render: RenderFragment): Promise<string>
  fragment(key: string, render: RenderFragment): Promise<string>
}

/** What code below a request tells the cache about the page. Registrations count until the response ends. */
export interface CacheContext extends KeepsFragments {
  /** Tags by which `cache.clear({ tags })` invalidates the page. */
  tag(...tags: (Tag | readonly Tag[])[]): this
  /** The page expires no later than this long from now. */
  expireIn(duration: Duration): this
  /** The page expires no later than this. Null and undefined are ignored; a past date prevents storing. */
  expireAt(date: DateInput | null | undefined): this
  /** The page is invalidated when one of these files or folders changes, appears or disappears. */
  dependOn(...paths: (string | URL | readonly (string | URL)[])[]): this
  /** Do not store this page. The reason goes to the `skip` event, not to the visitor. */
  abandon(reason?: string): this
  /** Registers all that is in these bags. */
  add(...bags: (CacheBag<Tag> | readonly CacheBag<Tag>[] | null | undefined)[]): this
  /** A marker to print where the hole's value belongs. `args` is stored with the page, as JSON. */
  hole(name: string, args?: unknown): string
  readonly tags: string[]
  /** The earliest expiry registered so far. */
  readonly expiresAt: Date | undefined
}
