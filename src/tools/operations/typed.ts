import { HIDDEN_VALUE, hideQueryValues } from '../../http/hide-query.ts'
import { decode, joinTarget, parseGivenUrl } from '../../http/url.ts'
import { describeReads } from '../../invalidation/describe.ts'
import { hostsOf } from '../../model/key.ts'
import type { PageSummary } from '../../model/page.ts'
import { isOnHost } from '../../pages/find.ts'
import { filterInTurns } from '../../support/in-turns.ts'
import type { Snapshot } from './snapshots.ts'
import { hasHiddenValues, isExactly } from './urls.ts'

/* Reads back what an operator copies from the admin page, which shows tags in words and URLs without their values. */

/** A search without what the page adds to a URL or to a name that it has shortened. */
export const searchOf = (typed: string): string =>
  typed
    .trim()
    .toLowerCase()
    .replace(new RegExp(`^https?://|(?<![=?&])${HIDDEN_VALUE}$`, 'g'), '')

/** A tag, and its words if the search may be for those. Making them is slow, and they all have a space. */
export const textOfTag = (tag: string, search: string): string =>
  search.includes(' ') ? [tag, ...describeReads([tag])].join('\n') : tag

export function textOfPage({ identity, route = '', tags }: PageSummary, search: string): string {
  const url = (hostsOf(identity.origin)[0] ?? '') + joinTarget(identity)
  const reads = search.includes(' ') ? describeReads(tags) : []
  return [url, decode(url), hideQueryValues(url), route, ...reads, ...tags.map((tag) => textOfTag(tag, search))].join(
    '\n',
  )
}

/** The tags behind words such as `posts: row 7`, or a page's `posts: rows 7 and 8`. Anything else is a tag itself. */
export async function tagsShownAs(typed: string, { tags, live }: Snapshot): Promise<string[]> {
  if (!typed.includes(' ')) return [typed]
  const listed = await filterInTurns(tags, ({ tag }) => tag === typed || describeReads([tag])[0] === typed)
  if (listed.length > 0) return listed.map(({ tag }) => tag)
  const collection = `${typed.split(': ', 1)[0]}: `
  const pages = await filterInTurns(live, ({ page }) => describeReads(page.tags).includes(typed))
  const read = pages.flatMap(({ page }) => page.tags.filter((tag) => describeReads([tag])[0]?.startsWith(collection)))
  return read.length > 0 ? [...new Set(read)] : [typed]
}

/** The stored URLs behind one such as `/search?q=…`. Any other stands for itself. */
export async function urlsShownAs(typed: string, { live }: Snapshot): Promise<string[]> {
  if (!hasHiddenValues(typed)) return [typed]
  const given = parseGivenUrl(typed, 'clear')
  const isTarget = isExactly(joinTarget(given))
  const pages = await filterInTurns(
    live,
    ({ page: { identity } }) => isTarget(joinTarget(identity)) && isOnHost(identity, given.host),
  )
  const urls = new Set(pages.map(({ page }) => (given.origin ?? '') + joinTarget(page.identity)))
  return urls.size > 0 ? [...urls] : [typed]
}
