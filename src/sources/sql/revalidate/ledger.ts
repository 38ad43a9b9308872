import { checkByRecords, recordsIn, spell } from '../../../invalidation/check.ts'
import { BY_HAND, softName, tagName, tagNamesOf, writtenName } from '../../../invalidation/names.ts'
import type { Stamp } from '../../../model/ledger.ts'
import type { PageSummary } from '../../../model/page.ts'
import { collectionTagOf } from '../../../model/source-tags.ts'
import type { Store } from '../../../model/store.ts'
import { EVERY_TABLE, sqlTags } from '../tags.ts'
import type { KeptRead } from './reads.ts'

/** After any of these, equal results would not show that a page is unchanged. */
const DOUBTS = [BY_HAND, ...withSoft([EVERY_TABLE, sqlTags.schema].map(tagName))]

function withSoft(names: readonly string[]): string[] {
  return [...names, ...names.map(softName)]
}

const namesFor = (tags: readonly string[]): string[] => withSoft(tags.flatMap(tagNamesOf))
const writtenNameFor = (tag: string): string => writtenName(collectionTagOf(tag))

/**
 * The reads that writes have reached between two stamps. Undefined if anything else may have invalidated the page.
 * An earlier release does not mark `BY_HAND`, so its changes are told by the log, or else by their lack of `writtenName`.
 */
export async function readsReached(
  store: Store,
  page: PageSummary,
  reads: readonly KeptRead[],
  since: Stamp,
  stamp: Stamp,
): Promise<KeptRead[] | undefined> {
  const names = spell(page)
  const tags = new Set(reads.flatMap((read) => read.tags))
  const ofReads = new Set(namesFor([...tags]))
  const ask = async () => {
    const written = [...tags].map(writtenNameFor)
    const asked = [...new Set([...names.hard, ...names.soft, ...names.slots, ...ofReads, ...DOUBTS, ...written])]
    return recordsIn(asked, await store.read(asked, since.revision))
  }
  const records = store.hasLog ? store.recordsFor(since, stamp) : await ask()
  if (!records) return undefined
  const revisionOf = (name: string): number => records.marks.peek(name) ?? 0
  const isMarked = (name: string): boolean => revisionOf(name) > since.revision
  const isMarkedByWrites = (tag: string): boolean =>
    namesFor([tag]).every((name) => !isMarked(name) || revisionOf(name) <= revisionOf(writtenNameFor(tag)))
  const areWrites = store.hasLog ? (records.lastWide ?? Infinity) <= since.revision : [...tags].every(isMarkedByWrites)
  if (!areWrites || DOUBTS.some(isMarked)) return undefined

  for (const name of namesFor(page.tags.filter((tag) => !tags.has(tag)))) ofReads.delete(name)
  const marks = { peek: (name: string) => (ofReads.has(name) ? 0 : revisionOf(name)) }
  if (checkByRecords({ ...page }, since, names, { ...records, marks, lastWide: undefined }) !== 'valid')
    return undefined
  const isReached = (own: readonly string[]): boolean => namesFor(own).some(isMarked)
  return reads.filter((read) => isReached(read.tags) && (!store.hasLog || isReached(read.narrowTags ?? read.tags)))
}
