import { HIDDEN_VALUE, hideQueryValues } from '../../http/hide-query.ts'
import { describeReads, hideRecordKey } from '../../invalidation/describe.ts'
import type { PageSummary } from '../../model/page.ts'
import { sourceOf } from '../../model/source-tags.ts'
import { describe } from '../../pages/scan.ts'
import { shorten } from '../../support/text.ts'
import type { PageRow, ShownPage } from './operations.ts'
import { shownUrl } from './urls.ts'

const MAX_ITEM_LENGTH = 100
const USUAL_LENGTH = 30

export function rowOf(page: PageSummary, isStale: boolean): PageRow {
  const entry = describe(page, isStale)
  const times = { cachedAt: entry.cachedAt.toISOString(), expiresAt: entry.expiresAt.toJSON() ?? 'never' }
  return { ...entry, ...times, tags: entry.tags.map(hideRecordKey) }
}

/** A row for a page that is no longer stored, with each of a visitor's values taken out. */
export function withoutVisitor(row: PageRow): PageRow {
  const hidden = (values: object): Record<string, string> =>
    Object.fromEntries(Object.keys(values).map((name) => [name, HIDDEN_VALUE]))
  const [user, suffix] = [row.user, row.suffix].map((value) => value && HIDDEN_VALUE)
  return { ...row, url: hideQueryValues(row.url), user, suffix, vary: hidden(row.vary), cookies: hidden(row.cookies) }
}

/** The first few, each of a length that fits, and how many more there are. Long ones leave room for fewer. */
export function firstOf(items: readonly string[], count: number): string[] {
  let room = count * USUAL_LENGTH
  const first = items
    .slice(0, count)
    .map((item) => shorten(item, MAX_ITEM_LENGTH))
    .filter(({ length }) => {
      room -= length
      return room >= 0
    })
  const more = items.length - first.length
  return more > 0 ? [...first, `and ${more.toLocaleString('en')} more`] : first
}

/** What tells a page from its URL's others, by name alone. */
export function variantOf({ vary, cookies, suffix, user, version }: PageRow): string[] {
  return [
    ...Object.keys(vary).map((name) => `header ${name}`),
    ...Object.keys(cookies).map((name) => `cookie ${name}`),
    ...(suffix === undefined ? [] : ['suffix']),
    ...(user === undefined ? [] : ['one signed-in user']),
    ...(version === undefined ? [] : [`version ${version}`]),
  ]
}

export const appTagsOf = (tags: readonly string[]): string[] => tags.filter((tag) => !sourceOf(tag))

export function shownOf(row: PageRow): ShownPage {
  const madeFrom = firstOf([...describeReads(row.tags), ...appTagsOf(row.tags)], 8)
  return { url: shownUrl(row.url), variant: firstOf(variantOf(row), 8), madeFrom }
}
