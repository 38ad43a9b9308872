import type { Core } from '../../core/core.ts'
import { describeMark, findCauses, tagNamed } from '../../invalidation/cause.ts'
import { shown } from '../../invalidation/describe.ts'
import type { PageSummary } from '../../model/page.ts'
import { parseSourceTag, sourceOf } from '../../model/source-tags.ts'
import { isTreePath } from '../../tracking/file-tree.ts'
import type { Ending } from './operations.ts'

/** The first of this process's invalidations to reach a page. It adds a time, and a row, to what the ledger shows. */
export interface Reached {
  /** The page's name that it marked. */
  name: string
  time: number
  /** The whole invalidation in words. */
  phrase: string
  /** Words that say more than the name does. */
  known?: string
}

/** The render that took a page's place. If another process made it, there may have been others in between. */
export interface Successor {
  page: PageSummary
  isOwn: boolean
}

const endingAt = (cause: string, time?: number): Ending => ({
  cause,
  at: time === undefined ? undefined : new Date(time).toJSON(),
})

/** A page that read a whole table cannot tell from its own names which row was written. */
function describeReached(page: PageSummary, { name, phrase, known }: Reached): string {
  const tag = tagNamed(page, name)
  const isVague = tag !== undefined && sourceOf(tag) && parseSourceTag(tag)?.kind !== 'record'
  return known ?? (isVague && phrase.startsWith('a ') ? phrase : describeMark(page, name))
}

/** What ended a page. Undefined if it would still be good. */
export async function findEnding(
  { store, files, settings }: Core,
  page: PageSummary,
  reached: Reached | undefined,
  successor?: Successor,
): Promise<Ending | undefined> {
  const { staleAt } = page.lifetime
  const hasExpired = (successor?.page.lifetime.cachedAt ?? settings.now()) >= staleAt
  const file = files.findChanged(page.files)?.path
  const stamp = successor?.page.stamp ?? (await store.stamp())
  const causes = await findCauses(store, page, stamp)
  // A later mark may have overwritten the one that counts, so it stands in if nothing else explains the ending.
  const inTime = causes.filter(({ revision }) => !successor || revision <= stamp.revision)
  const cause = inTime.at(successor?.isOwn === false ? -1 : 0) ?? (hasExpired || file ? undefined : causes[0])
  const expired = endingAt('it expired', staleAt)

  // On a shared store another process may have come first, so the ledger has to agree.
  const isOwn = causes.some(({ revision, name }) => revision === cause?.revision && name === reached?.name)
  const isAgreed = isOwn || cause?.revision === 0 || (!store.fetch && cause?.name !== undefined)
  const first = isAgreed ? reached : undefined
  if (first && first.time >= staleAt && !file) return expired
  const parts = [
    first ? describeReached(page, first) : cause?.describe(),
    file && `${isTreePath(file) ? 'a file in ' : ''}${shown(file)} changed`,
  ].filter(Boolean)
  if (parts.length === 0) return hasExpired ? expired : undefined
  const isBeforeExpiry = !hasExpired || (first !== undefined && first.time < staleAt)
  return endingAt(parts.join(', and ') + (isBeforeExpiry ? '' : ', unless it had expired first'), first?.time)
}
