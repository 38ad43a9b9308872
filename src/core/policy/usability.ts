import type { Verdict } from '../../invalidation/check.ts'
import type { PageSummary } from '../../model/page.ts'
import type { Reason } from '../../model/reasons.ts'
import type { Core } from '../core.ts'

/** What a stored page is good for now, and why it is not simply fresh. */
export interface Usability {
  /** `stale` is served while it is rendered again; `fallback` only in place of an error. */
  use: 'fresh' | 'stale' | 'fallback' | 'none'
  reason?: Reason | undefined
}

const FRESH: Usability = { use: 'fresh' }

export function usabilityOf({ settings, files, hooks }: Core, page: PageSummary, verdict: Verdict): Usability {
  const { lifetime } = page
  const now = settings.now()
  if (verdict === 'invalid' || (verdict === 'soft' && lifetime.mustRevalidate))
    return { use: 'none', reason: 'invalidated' }
  if (files.findChanged(page.files)) return { use: 'none', reason: 'file-changed' }
  for (const check of hooks.pageChecks) {
    const reason = check(page)
    if (reason) return { use: 'none', reason }
  }
  if (verdict === 'valid' && now < lifetime.staleAt) return FRESH

  const reason = verdict === 'soft' ? 'invalidated' : 'expired'
  // Only a GET can be made again in the background.
  if (now < lifetime.revalidateUntil && page.identity.method === 'GET') return { use: 'stale', reason }
  return { use: now < lifetime.errorUntil && lifetime.errorUntil > lifetime.staleAt ? 'fallback' : 'none', reason }
}
