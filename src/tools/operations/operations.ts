import type { AuditProgress, AuditResult, DriftEvent } from '../../model/audit.ts'
import type { Reason } from '../../model/reasons.ts'
import type { Verdict } from '../../model/shadow.ts'
import type { CacheStats, PageEntry, TagCount } from '../../model/types.ts'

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
  /** Only from a process in shadow mode. */
  verdict?: Verdict | undefined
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

/** A page in the list as the admin page shows it, with no visitor's values. */
export interface ShownPage {
  url: string
  variant: string[]
  /** The first few collections and tags. */
  madeFrom: string[]
}

/** A source's tag also comes in words, with what that source calls its store, such as `database`. */
export type ShownTag = TagCount & { shown?: string | undefined; store?: string | undefined }

/** What invalidated a page, such as `a write to posts, row 7`, and when, if that is known. */
export interface Ending {
  cause: string
  at: string | undefined
}

/** Only the first few pages of a URL have the optional fields, and an app on version 0.1 sends none of them. */
export interface InspectedPage extends PageRow {
  /** Seconds. */
  age: number
  /** Why it is no longer fresh. */
  ended: Explained | undefined
  /** Whether a visitor would get it, fresh or stale. */
  isServed?: boolean
  route?: string | undefined
  /** Milliseconds. */
  renderTime?: number | undefined
  /** What it read of every source, such as `posts: row 7`. */
  tables?: string[]
  /** What set `expiresAt`, in words. */
  expiry?: string
  /** What invalidated it or, while it is fresh, the render before it. */
  lastEnded?: Ending | undefined
}

/** What the audit found, with the values of the URL's query hidden. */
export interface Finding extends DriftEvent {
  meaning: string
  at: string
}

export interface Inspection {
  url: string
  /** Its path and query, without the parameters that the cache ignores. */
  target?: string
  /** In shadow mode, no visitor gets a stored page. */
  isShadow?: boolean
  /** Every stored page for the URL, in any spelling. */
  variants: InspectedPage[]
  /** Why this process last bypassed the URL or did not store it, unless it has stored it since. */
  lastRefusal: (Explained & { note: string | undefined; url?: string }) | undefined
  /** If nothing is stored, the last page that this process knew of. */
  former?: InspectedPage | undefined
  /** If nothing is stored for the URL's host, the hosts that do have the page. */
  otherHosts?: string[]
  finding?: Finding | undefined
}

export interface RouteCount {
  /** Absent for the pages that have no route. */
  route: string | undefined
  hits: number
  misses: number
  hitRatio: number
  /** For each hit, the milliseconds that its page had taken to render. */
  timeSaved: number
}

/** One kind of write to a source. */
export interface WriteCount {
  /** Such as `a write to posts`. */
  write: string
  /** The collections and fields that it set, if they are known. */
  written: string[]
  /** The function that tracks the source, and what its `ignore` could list to stop the write, if that looks safe. */
  tracker: string
  ignore: string[]
  /** How many such writes invalidated a page, and how many pages in all. */
  writes: number
  pages: number
}

export interface Example {
  method: string
  url: string
}

/** What one process has seen since its admin page was mounted. */
export interface Observed {
  routes: RouteCount[]
  examples: Partial<Record<Reason, Example[]>>
  writes: WriteCount[]
  findings: Finding[]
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
  /** What was skipped in the text of a list. */
  notes?: string[]
}

/** How long work is followed and stopped. */
export interface Watching<Progress> {
  onProgress: (progress: Progress) => void
  signal: AbortSignal
}

/** One line of the admin API's answer to long work. */
export type JobLine<Progress, Result> = { progress: Progress } | { result: Result } | { error: string }

export interface Operations {
  report(): Promise<Report>
  tags(query: Omit<ListQuery, 'search'>): Promise<List<TagCount>>
  inspect(url: string): Promise<Inspection>
  clear(request: ClearRequest): Promise<Cleared>
}

/** What only the app itself can do. */
export interface AppOperations extends Operations {
  /** The URLs that one process has served most. */
  popular(count: number): Promise<string[]>
  audit(urls: string[], watching: Watching<AuditProgress>): Promise<AuditResult>
}
