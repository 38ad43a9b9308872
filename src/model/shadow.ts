import type { DriftEvent } from './audit.ts'
import type { Reason } from './reasons.ts'

/** A route on which the app's answers differed from the pages that the cache would have served. */
export interface RouteVerdict {
  /** Its pattern, or the path of a page that has none. */
  route: string
  /** How many answers differed. */
  differed: number
  /** Absent until enough visits have shown why. */
  kind: DriftEvent['kind'] | undefined
  /** One of its URLs, with the values of the query hidden. */
  url: string
  problem: string
  /** Empty where it could show a visitor's values. */
  excerpt: string
  /** One for each suspect, the likeliest first. */
  cures: string[]
}

/** What shadow mode has seen in one process, in words for an operator. */
export interface Verdict {
  /** What the cache would have saved, and whether it would have been right. */
  summary: string[]
  /** The wrong ones first. */
  routes: RouteVerdict[]
  /** The commonest reasons for not storing that have a cure. */
  reasons: { reason: Reason; count: number; cause: string; cure: string }[]
}
