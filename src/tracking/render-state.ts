import type { Exchange } from '../model/exchange.ts'
import type { Page } from '../model/page.ts'
import type { Refusal } from '../model/reasons.ts'
import { shareInstances } from '../support/shared.ts'
import type { Dependencies } from './dependencies.ts'
import { Markers } from './markers.ts'
import type { Secrets } from './secrets.ts'

/** A length in milliseconds, or the moment at which it ends. */
export type Ttl = number | Date

export interface RouteSettings {
  ttl?: Ttl | undefined
  staleWhileRevalidate?: number | undefined
  staleIfError?: number | undefined
  public?: boolean | undefined
}

/** The cache that has sent a request on to the app. */
export interface RenderOwner {
  /** Whether a mount of that same cache takes the request over, as it may from `wrap`. */
  readonly yieldsToMount: boolean
  /** Set if it will store no page from this request. */
  readonly isBypass?: true
  /** A cache further in has taken the request over. */
  handOver(): void
  /** A route's rules have been applied, or a reason not to store has been found. */
  changed?(): void
}

/** The watch on what is asked of the request. */
export interface Inputs {
  /** To call again when a framework has made its own request. */
  watchHolders(): void
  /** Reads from now on are this page's, until `end`. Fragments are watched with or without a page. */
  begin(page: Dependencies): void
  end(): void
  /** Runs a replacer, once the page has ended. What it reads it takes out of the page, which then does not vary on that. */
  replacing<Result>(page: Dependencies, replace: () => Result): Result
}

export class DryRun {
  static {
    shareInstances('DryRun', DryRun)
  }

  result: Page | Refusal = { reason: 'incomplete' }
}

/** What a page shares with its fragments and holes. It lasts until the app is done, whenever the visitor leaves. */
export class RenderState {
  readonly route: RouteSettings = {}
  exchange: Exchange | undefined
  markers: Markers | undefined
  secrets: Secrets | undefined
  inputs: Inputs | undefined
  /** Set when the page is rendered only to be compared. It gets the result, and no fragment is read or stored. */
  dryRun: DryRun | undefined
  /** Thrown by a route's callback, and not yet reported. */
  error: unknown
  /** The app has thrown, and its framework has left the answer to an error handler. */
  hasThrown = false
  /** Noted only under Hono, where it is the one sign that a stream has failed. */
  hasPrintedError = false
  /** Set by `claim`. */
  owner: RenderOwner | undefined

  claim(owner: RenderOwner): void {
    this.owner = owner
    this.changed()
  }

  changed(): void {
    this.owner?.changed?.()
  }

  needMarkers(): Markers {
    this.markers ??= new Markers()
    return this.markers
  }
}
