import type { Core } from '../../core/core.ts'
import { causeOfMark, findMarks } from '../../invalidation/cause.ts'
import { type Cause, describeCause } from '../../invalidation/describe.ts'
import type { PageSummary } from '../../model/page.ts'
import { parseSourceTag } from '../../model/source-tags.ts'
import { isTreePath } from '../../tracking/files/tree.ts'
import type { Ending } from './operations.ts'

/** The first of this process's invalidations to reach a page. It adds a time, and a record, to what the ledger shows. */
export interface Reached {
  /** The page's name that it marked. */
  name: string
  time: number
  /** Set for a write, and where it may say more than the name does. */
  cause: Cause | undefined
}

/** The render that took a page's place. If another process made it, there may have been others in between. */
export interface Successor {
  page: PageSummary
  isOwn: boolean
}

export function endingBy(causes: Cause[], time?: number): Ending {
  return {
    cause: causes.map(describeCause).join(', and '),
    at: time === undefined ? undefined : new Date(time).toJSON(),
  }
}

/** A page cannot tell from its own names who dropped it or, if it read a whole collection, which record was written. */
function causeOfReached(page: PageSummary, { name, cause }: Reached): Cause {
  const marked = causeOfMark(page, name)
  const { kind, subject = '' } = marked
  if (kind === 'sourceTag' && !cause) return { kind: 'byHand', subject }
  const isVague =
    kind === 'key' || kind === 'all' || (kind === 'sourceTag' && parseSourceTag(subject)?.kind !== 'record')
  return isVague && cause ? cause : marked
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
  const marks = await findMarks(store, page, stamp)
  // A later mark may have overwritten the one that counts, so it stands in if nothing else explains the ending.
  const inTime = marks.filter(({ revision }) => !successor || revision <= stamp.revision)
  const mark = inTime.at(successor?.isOwn === false ? -1 : 0) ?? (hasExpired || file ? undefined : marks[0])
  const expired = endingBy([{ kind: 'expired' }], staleAt)

  // On a shared store another process may have come first, so the ledger has to agree.
  const isOwn = marks.some(({ revision, name }) => revision === mark?.revision && name === reached?.name)
  const isAgreed = isOwn || mark?.revision === 0 || (!store.isShared && mark?.name !== undefined)
  const first = isAgreed ? reached : undefined
  if (first && first.time >= staleAt && !file) return expired
  const causes = first ? [causeOfReached(page, first)] : mark ? [mark.cause] : []
  if (file) causes.push({ kind: isTreePath(file) ? 'folder' : 'file', subject: file })
  if (causes.length === 0) return hasExpired ? expired : undefined
  const ending = endingBy(causes, first?.time)
  const isBeforeExpiry = !hasExpired || (first !== undefined && first.time < staleAt)
  return isBeforeExpiry ? ending : { ...ending, cause: `${ending.cause}, unless it had expired first` }
}
