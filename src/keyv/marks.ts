import { type LedgerChange, ledgerLimits } from '../invalidation/ledger.ts'

/** The marks are one value, which must suit backends that limit a value's size. */
const MAX_LENGTH = 200_000
/** Brackets, quotes and a revision. */
const MARK_OVERHEAD = 16

type Mark = [text: string, revision: number]

/** All the invalidations of an epoch, each list oldest first. */
export interface Marks {
  revision: number
  floor: number
  names: Mark[]
  slots: Mark[]
  selectors: Mark[]
}

export const NO_MARKS: Marks = { revision: 0, floor: 0, names: [], slots: [], selectors: [] }

export function areMarks({ revision, floor, names, slots, selectors }: Partial<Marks>): boolean {
  const isList = (list: unknown): boolean =>
    Array.isArray(list) && list.every((mark) => typeof mark[0] === 'string' && Number.isInteger(mark[1]))
  return [revision, floor].every(Number.isInteger) && [names, slots, selectors].every(isList)
}

export function withChanges(marks: Marks, changes: readonly LedgerChange[]): Marks {
  const revision = marks.revision + 1
  const marked = (list: 'names' | 'slots' | 'selectors'): Mark[] => {
    const added = new Set(changes.flatMap((change) => change[list] ?? []))
    return [...marks[list].filter(([text]) => !added.has(text)), ...[...added].map((text): Mark => [text, revision])]
  }
  const [names, selectors] = [marked('names'), marked('selectors')]
  const floor = Math.max(
    marks.floor,
    dropOldest(names, ledgerLimits.names),
    dropOldest(selectors, ledgerLimits.selectors),
  )
  return { revision, floor, names, slots: marked('slots'), selectors }
}

/** Returns the highest revision dropped, or 0. */
function dropOldest(list: Mark[], maxCount: number): number {
  let length = 0
  const last = list.findLastIndex(([text], at) => {
    length += text.length + MARK_OVERHEAD
    return length > MAX_LENGTH || list.length - at > maxCount
  })
  return list.splice(0, last + 1).at(-1)?.[1] ?? 0
}
