import { ANY_ORIGIN, hostsOf } from '../model/key.ts'
import type { Stamp } from '../model/ledger.ts'
import { parseSourceTag, sourceOf } from '../model/source-tags.ts'
import type { Store } from '../model/store.ts'
import { type Checkable, narrowTagsHold, recordsIn, spell } from './check.ts'
import type { Cause } from './describe.ts'
import {
  ancestors,
  BY_HAND,
  EVERY_PAGE,
  EVERY_PAGE_WRITE,
  fragmentName,
  hostName,
  redirectName,
  tagName,
  urlName,
} from './names.ts'
import { type Selector, selects } from './selector.ts'

/* The ledger keeps no words, but a page knows what each of its own names stands for, whichever process marked it. */

/** An invalidation that has reached a page. */
export interface Mark {
  revision: number
  /** The page's name that it marked, if it went by a name. */
  name?: string
  cause: Cause
}

/** `a:b:c` is in `a:*` and `a:b:*`. */
function wildcardsOf(text: string, separator: string): string[] {
  return ancestors(text, separator).map((ancestor) => `${ancestor}*`)
}

/** The tag or namespace of a page that has this name in the ledger. */
function tagNamed(page: Checkable, name: string): string | undefined {
  const tags = [...page.tags, ...(page.narrowTags ?? [])]
  if (name.startsWith('t')) return tags.find((tag) => tagName(tag) === name)
  if (!name.startsWith('n')) return undefined
  return [...new Set(tags.flatMap((tag) => wildcardsOf(tag, ':')))].find((tag) => tagName(tag) === name)
}

/** What it means for a page that one of its names was marked. */
export function causeOfMark(page: Checkable, name: string): Cause {
  const { path, query, origin } = page.identity
  const tag = tagNamed(page, name)
  if (tag !== undefined) return { kind: sourceOf(tag) ? 'sourceTag' : 'tag', subject: tag }
  if (name === EVERY_PAGE) return { kind: 'all' }
  if (name === redirectName(page.tags)) return { kind: 'redirect' }
  const fragment = page.fragments?.find((key) => fragmentName(key) === name)
  if (fragment !== undefined) return { kind: 'fragment', subject: fragment }
  const prefix = wildcardsOf(path, '/').find((each) => urlName(each) === name)
  if (prefix !== undefined) return { kind: 'prefix', subject: prefix }
  const onHosts = [ANY_ORIGIN, ...hostsOf(origin)].map((host) => hostName(host, path))
  if ([urlName(path), urlName(path, query), ...onHosts].includes(name)) return { kind: 'url' }
  return { kind: name.startsWith('k') ? 'key' : 'unknown' }
}

/**
 * All that the ledger shows to have reached a page, oldest first. A name keeps only the last revision that marked it.
 * `stamp` is no later than now.
 */
export async function findMarks(store: Store, page: Checkable, stamp: Stamp): Promise<Mark[]> {
  const since = page.stamp.revision
  const wide = spell(page)
  const asked = [...wide.hard, ...wide.soft, ...wide.slots, EVERY_PAGE_WRITE, BY_HAND]
  const reset: Mark[] = [{ revision: 0, cause: { kind: 'reset' } }]
  if (stamp.epoch !== page.stamp.epoch) return reset
  if (stamp.revision <= since) return []
  const records = store.recordsFor(page.stamp, stamp) ?? recordsIn(asked, await store.read(asked, since))
  if (records.stamp.epoch !== page.stamp.epoch) return reset

  const { hard, soft, slots } = narrowTagsHold(page, page.stamp, records) ? spell(page, page.narrowTags) : wide
  const revisionOf = (name: string | undefined): number => records.marks.peek(name ?? '') ?? 0
  const causeAt = (revision: number, name: string): Cause => {
    if (name === EVERY_PAGE && revision === revisionOf(EVERY_PAGE_WRITE)) return { kind: 'everyPage' }
    const cause = causeOfMark(page, name)
    if (cause.kind !== 'sourceTag' || !parseSourceTag(cause.subject ?? '') || revision > revisionOf(BY_HAND))
      return cause
    // The ledger keeps only the last clear by hand.
    return { ...cause, kind: revision === revisionOf(BY_HAND) ? 'byHand' : 'writeOrByHand' }
  }
  const marks: Mark[] = hard.flatMap((name, at) =>
    [revisionOf(name), revisionOf(soft[at])]
      .filter((revision) => revision > since)
      .map((revision) => ({ revision, name, cause: causeAt(revision, name) })),
  )
  const written = slots.length > 0 ? Math.min(...slots.map(revisionOf)) : 0
  if (written > since) marks.push({ revision: written, cause: { kind: 'unsafeRequest' } })
  const own = new Set(wide.hard)
  for (const { revision, text } of records.selectors) {
    if (revision > since && selects(JSON.parse(text) as Selector, page, own))
      marks.push({ revision, cause: { kind: 'selector' } })
  }
  if (marks.length > 0 || since >= records.floor) return marks.sort((a, b) => a.revision - b.revision)
  return [{ revision: records.floor, cause: { kind: 'floor' } }]
}
