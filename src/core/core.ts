import type { Reporter } from '../diagnostics/reporter.ts'
import { InvalidationHooks } from '../invalidation/hooks.ts'
import type { Stamp } from '../model/ledger.ts'
import type { Page, PageSummary } from '../model/page.ts'
import type { Reason } from '../model/reasons.ts'
import type { RevalidationOutcome } from '../model/revalidation.ts'
import type { Store } from '../model/store.ts'
import type { BodyObserver } from '../node/intercept.ts'
import type { Settings } from '../options/settings.ts'
import type { Awaitable } from '../support/awaitable.ts'
import type { Context } from '../tracking/context.ts'
import type { Files } from '../tracking/files/index.ts'
import type { CacheRequest } from './policy/classify.ts'

/** Can show that what invalidated a page has not changed it. */
export interface Revalidator {
  /** `valid` if an earlier check has shown that. Undefined for a page that is none of its business. It does not reject. */
  revalidate(page: PageSummary, stamp: Stamp): Awaitable<RevalidationOutcome | 'valid' | undefined>
  /** Whether an invalidated page is worth keeping for that. */
  mayRevalidate(page: PageSummary): boolean
}

/** Takes what the cache would have served in shadow mode, to compare it with what the app gives. Neither method throws. */
export interface Comparer {
  /** Gives what is to be shown the app's response, unless that cannot be compared. */
  page(request: CacheRequest, stored: Page, stamp: Stamp, context: Context): BodyObserver | undefined
  fragment(stored: Page, stamp: Stamp, rendered: Page, context: Context): void
}

/** How everything outside the request's path hears of what happens on it. */
export class Hooks extends InvalidationHooks {
  /** This process has stored a page or fragment. There is a request if a page was rendered for one. */
  readonly stored = new Set<(page: Page, request?: CacheRequest) => void>()
  readonly served = new Set<(page: Page, request: CacheRequest, isStale: boolean) => void>()
  /** A request found this page but could not use it, so the app is about to render another. */
  readonly missed = new Set<(page: Page) => void>()
  /** Gives a reason not to use a page that is otherwise good, for something that may have changed unheard. */
  readonly pageChecks = new Set<(page: PageSummary) => Reason | undefined>()
  /** Asked about a page that has been invalidated, and is otherwise fresh. */
  revalidator: Revalidator | undefined
  /** There is one in shadow mode. */
  comparer: Comparer | undefined
  /** Set as `close()` begins. */
  isClosed = false
  /** Awaited by `close()`, before the store is released. */
  readonly closing = new Set<() => Awaitable<unknown>>()
}

/** The parts of one cache that every step works with. */
export interface Core {
  settings: Settings
  store: Store
  files: Files
  reporter: Reporter
  hooks: Hooks
}
