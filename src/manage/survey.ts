import type { Core } from '../flow/core.ts'
import { type Standing, standingOf } from '../flow/standing.ts'
import { joinTarget } from '../http/url.ts'
import { judgeAll } from '../invalidation/judge.ts'
import { FRAGMENT, hostsOf } from '../page/key.ts'
import type { PageSummary } from '../page/page.ts'
import type { CacheStats, PageEntry, TagCount } from '../types.ts'

export interface Surveyed extends Standing {
  page: PageSummary
}

/** Every stored page with its standing, in batches. */
export async function* survey(core: Core): AsyncGenerator<Surveyed[]> {
  const { store } = core
  core.files.endTurn()
  for await (const pages of store.scan()) {
    const verdicts = await judgeAll(store, pages, await store.head())
    yield pages.map((page, at) => ({
      page,
      ...standingOf(core, page, verdicts[at] ?? 'invalid'),
    }))
  }
}

export function isLivePage({ page, use }: Surveyed): boolean {
  return use !== 'none' && page.identity.method !== FRAGMENT
}

async function eachLivePage(core: Core, visit: (page: PageSummary) => void): Promise<void> {
  for await (const batch of survey(core)) for (const { page } of batch.filter(isLivePage)) visit(page)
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
    vary: { ...page.vary },
    cookies: { ...identity.cookies },
  }
}

export async function* listEntries(core: Core): AsyncGenerator<PageEntry> {
  for await (const batch of survey(core))
    for (const { page, use } of batch.filter(isLivePage)) yield describe(page, use !== 'fresh')
}

export async function gatherStats(core: Core): Promise<CacheStats> {
  const size = { pages: 0, bytes: 0 }
  await eachLivePage(core, (page) => {
    size.pages++
    size.bytes += page.bytes
  })
  return { ...size, ...core.reporter.counts() }
}

export async function countTags(core: Core): Promise<TagCount[]> {
  const lists: string[][] = []
  await eachLivePage(core, ({ tags }) => lists.push(tags))
  return tallyTags(lists)
}

/** Most used first. */
export function tallyTags(lists: readonly (readonly string[])[]): TagCount[] {
  const counts = new Map<string, number>()
  for (const tags of lists) for (const tag of tags) counts.set(tag, (counts.get(tag) ?? 0) + 1)
  return Array.from(counts, ([tag, pages]) => ({ tag, pages })).sort(
    (a, b) => b.pages - a.pages || (a.tag < b.tag ? -1 : 1),
  )
}
