import type { Reason } from './reasons.ts'

/** A page that came out differently when it was rendered again. */
export interface DriftEvent {
  /** Path and query. */
  url: string
  /**
   * `stale`: something that nobody declared has changed. `input`: this visitor's request renders differently. `volatile`:
   * no two renders agree.
   */
  kind: 'stale' | 'input' | 'volatile'
  /** For `input`, the header that makes the difference, or `'address'`. */
  input: string | undefined
  /** The first difference, with a little around it, as lines that start with `-` (stored), `+` (rendered) or a space. Shadow mode leaves it empty where it could be a visitor's own text. */
  excerpt: string
  /** Only in shadow mode. For `stale`, the origins, folders, tables and tags that may have changed it, the likeliest first. */
  suspects?: string[]
}

export interface AuditProgress {
  done: number
  total: number
  url: string
}

export interface AuditOptions {
  urls?: string | URL | readonly (string | URL)[] | undefined
  /** A sitemap's URL or path. */
  sitemap?: string | URL | undefined
  onProgress?: ((progress: AuditProgress) => void) | undefined
  signal?: AbortSignal | undefined
}

export interface AuditResult {
  /** How many stored pages were compared. */
  audited: number
  drifts: DriftEvent[]
  /** The URLs that could not be compared. `reason` is set when a render gave one. */
  skipped: { url: string; message: string; reason?: Reason | undefined }[]
}
