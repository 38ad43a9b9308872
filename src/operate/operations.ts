import type { Reason } from '../report/reasons.ts'
import type { CacheStats, PageEntry, TagCount } from '../types.ts'

/* What an operator can ask of a cache. The admin API serves these answers as JSON, and the command prints them. */

/** A page as JSON has it. */
export type PageRow = Omit<PageEntry, 'cachedAt' | 'expiresAt'> & { cachedAt: string; expiresAt: string }

export interface Explained {
  reason: Reason
  cause: string
  cure: string
}

/** Counted by one process, with the reasons for not storing in order. */
export type Counts = Omit<CacheStats, 'pages' | 'bytes' | 'reasons'> & { reasons: (Explained & { count: number })[] }

export interface Report {
  store: string
  pages: number
  bytes: number
  tags: number
  /** Absent when the store was opened directly. */
  process?: Counts
}

export interface ListQuery {
  search?: string | undefined
  offset?: number | undefined
  limit?: number | undefined
}

export interface List<Item> {
  /** How many match the search. */
  total: number
  items: Item[]
}

export interface Inspection {
  url: string
  /** Every stored page for the URL. `ended` says why one is no longer fresh. */
  variants: (PageRow & { /** Seconds. */ age: number; ended: Explained | undefined })[]
  /** Why this process last bypassed the URL or did not store it, unless it has stored it since. */
  lastRefusal: (Explained & { note: string | undefined }) | undefined
}

/** `all`, or any URLs and tags. Each of them is cleared. */
export interface ClearRequest {
  all?: boolean | undefined
  /** One by one, or as the text of a list. */
  urls?: string[] | string | undefined
  tags?: string[] | undefined
  soft?: boolean | undefined
}

/** How many live pages there were before, and how many of them were reached. */
export interface Cleared {
  before: number
  cleared: number
}

export interface Operations {
  report(): Promise<Report>
  pages(query: ListQuery): Promise<List<PageRow>>
  tags(query: ListQuery): Promise<List<TagCount>>
  inspect(url: string): Promise<Inspection>
  clear(request: ClearRequest): Promise<Cleared>
  /** The URLs that one process has served most. */
  popular(count: number): Promise<string[]>
}
