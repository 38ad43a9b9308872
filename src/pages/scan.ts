import type { Core } from '../core/core.ts'
import { type Usability, usabilityOf } from '../core/policy/usability.ts'
import { joinTarget } from '../http/url.ts'
import { checkLedgerAll } from '../invalidation/check.ts'
import { FRAGMENT, hostsOf, inputsOf, isInput } from '../model/key.ts'
import type { PageSummary } from '../model/page.ts'
import { readEntry } from '../model/store.ts'
import type { CacheStats, PageEntry, TagCount } from '../model/types.ts'
import { sortInTurns } from '../support/in-turns.ts'

export interface Scanned extends Usability {
  page: PageSummary
}

/** Every stored page with its usability, in batches. */
export async function* scan(core: Core): AsyncGenerator<Scanned[]> {
  for await (const pages of core.store.scan()) yield await withUsability(core, pages)
}

/** The pages that are stored under these keys now. */
export async function scanKeys(core: Core, keys: readonly string[]): Promise<Scanned[]> {
  const entries = await Promise.all(keys.map((key) => readEntry(core.store, key)))
  const pages = entries.filter((entry) => entry?.kind === 'page')
  return withUsability(core, pages)
}

/** Judges pages by the ledger and by their files, as both are now. */
export async function withUsability(core: Core, pages: readonly PageSummary[]): Promise<Scanned[]> {
  const verdicts = await checkLedgerAll(core.store, pages, await core.store.stamp())
  core.files.endTurn()
  return pages.map((page, at) => ({ page, ...usabilityOf(core, page, verdicts[at] ?? 'invalid') }))
}

export function isLivePage({ page, use }: Scanned): boolean {
  return use !== 'none' && page.identity.method !== FRAGMENT
}

export function describe(page: PageSummary, stale: boolean): PageEntry {
  const { identity, lifetime } = page
  return {
    url: joinTarget(identity),
    host: hostsOf(identity.origin)[0],
    method: identity.method,
    status: page.status,
    bytes: page.bytes,
    tags: [...page.tags],
    files: page.files.map((file) => file.path),
    cachedAt: new Date(lifetime.cachedAt),
    expiresAt: new Date(lifetime.staleAt),
    stale,
    expiryCause: lifetime.cause,
    version: identity.version,
    suffix: identity.suffix,
    user: identity.user,
    vary: Object.fromEntries(Object.entries(page.vary).filter(([field]) => !isInput(field))),
    inputs: inputsOf(page.vary),
    cookies: { ...identity.cookies },
  }
}

export async function* listEntries(core: Core): AsyncGenerator<PageEntry> {
  for await (const batch of scan(core))
    for (const { page, use } of batch.filter(isLivePage)) yield describe(page, use !== 'fresh')
}

export async function gatherStats(core: Core): Promise<CacheStats> {
  const size = { pages: 0, bytes: 0 }
  for await (const batch of scan(core)) {
    for (const { page } of batch.filter(isLivePage)) {
      size.pages++
      size.bytes += page.bytes
    }
  }
  return { ...size, ...core.reporter.counts() }
}

/** Most used first. `onBatch` lets other work share the walk of the store. */
export async function countTags(core: Core, onBatch?: (batch: Scanned[]) => void): Promise<TagCount[]> {
  const counts = new Map<string, TagCount>()
  for await (const batch of scan(core)) {
    onBatch?.(batch)
    for (const tag of batch.filter(isLivePage).flatMap(({ page }) => page.tags)) {
      const count = counts.get(tag)
      if (count) count.pages++
      else counts.set(tag, { tag, pages: 1 })
    }
  }
  return sortInTurns([...counts.values()], (a, b) => b.pages - a.pages || (a.tag < b.tag ? -1 : 1))
}
