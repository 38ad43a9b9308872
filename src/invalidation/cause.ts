import { ANY_ORIGIN, hostsOf } from '../model/key.ts'
import type { Stamp } from '../model/ledger.ts'
import { parseSourceTag, sourceOf } from '../model/source-tags.ts'
import type { Store } from '../model/store.ts'
import { type Checkable, recordsIn, spell } from './check.ts'
import { describeWrite, shown } from './describe.ts'
import { ancestors, EVERY_PAGE, fragmentName, hostName, redirectName, tagName, urlName } from './names.ts'
import { type Selector, selects } from './selector.ts'

/* The ledger keeps no words, but a page knows what each of its own names stands for, whichever process marked it. */

/** An invalidation that has reached a page. */
export interface Cause {
  revision: number
  /** The page's name that it marked, if it went by a name. */
  name?: string
  describe(): string
}

/** `a:b:c` is in `a:*` and `a:b:*`. */
function wildcardsOf(text: string, separator: string): string[] {
  return ancestors(text, separator).map((ancestor) => `${ancestor}*`)
}

/** The tag or namespace of a page that has this name in the ledger. */
export function tagNamed({ tags }: Checkable, name: string): string | undefined {
  if (name.startsWith('t')) return tags.find((tag) => tagName(tag) === name)
  if (!name.startsWith('n')) return undefined
  return [...new Set(tags.flatMap((tag) => wildcardsOf(tag, ':')))].find((tag) => tagName(tag) === name)
}

/** What it means for a page that one of its names was marked, such as `the tag posts:7 was cleared`. */
export function describeMark(page: Checkable, name: string): string {
  const { path, query, origin } = page.identity
  const tag = tagNamed(page, name)
  if (tag !== undefined) {
    const source = sourceOf(tag)
    if (!source)
      return `the ${tag.endsWith(':*') ? 'tags' : 'tag'} ${shown(tag)} ${tag.endsWith(':*') ? 'were' : 'was'} cleared`
    return parseSourceTag(tag) ? describeWrite([tag]) : `a write to the ${source.nouns.store}`
  }
  if (name === EVERY_PAGE) return 'the whole cache was cleared'
  if (name === redirectName(page.tags)) return 'a tag or a table was cleared, which ends every redirect that has no tag'
  const fragment = page.fragments?.find((key) => fragmentName(key) === name)
  if (fragment !== undefined) return `the fragment ${shown(fragment)} was forgotten`
  const prefix = wildcardsOf(path, '/').find((each) => urlName(each) === name)
  if (prefix !== undefined) return `the URLs ${shown(prefix)} were cleared`
  const onHosts = [ANY_ORIGIN, ...hostsOf(origin)].map((host) => hostName(host, path))
  if ([urlName(path), urlName(path, query), ...onHosts].includes(name)) return 'its URL was cleared'
  return name.startsWith('k') ? '`put()` replaced it, or the audit dropped it' : 'it was invalidated'
}

/**
 * All that the ledger shows to have reached a page, oldest first. A name keeps only the last revision that marked it.
 * `stamp` is no later than now.
 */
export async function findCauses(store: Store, page: Checkable, stamp: Stamp): Promise<Cause[]> {
  const since = page.stamp.revision
  const { hard, soft, slots } = spell(page)
  const asked = [...hard, ...soft, ...slots]
  const reset = [{ revision: 0, describe: () => 'the whole cache was cleared, or the store lost its data' }]
  if (stamp.epoch !== page.stamp.epoch) return reset
  if (stamp.revision <= since) return []
  const records = store.recordsFor(page.stamp, stamp) ?? recordsIn(asked, await store.read(asked, since))
  if (records.stamp.epoch !== page.stamp.epoch) return reset

  const revisionOf = (name: string | undefined): number => records.marks.peek(name ?? '') ?? 0
  const causes: Cause[] = hard.flatMap((name, at) =>
    [revisionOf(name), revisionOf(soft[at])]
      .filter((revision) => revision > since)
      .map((revision) => ({ revision, name, describe: () => describeMark(page, name) })),
  )
  const written = slots.length > 0 ? Math.min(...slots.map(revisionOf)) : 0
  if (written > since) causes.push({ revision: written, describe: () => 'a POST, PUT, PATCH or DELETE named its URL' })
  const own = new Set(hard)
  for (const { revision, text } of records.selectors) {
    if (revision > since && selects(JSON.parse(text) as Selector, page, own))
      causes.push({ revision, describe: () => 'it matched the conditions of a `forget()` or `clear()`' })
  }
  if (causes.length > 0 || since >= records.floor) return causes.sort((a, b) => a.revision - b.revision)
  return [{ revision: records.floor, describe: () => 'more invalidations followed it than the store keeps track of' }]
}
