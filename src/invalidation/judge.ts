import { FRAGMENT } from '../page/key.ts'
import type { PageSummary } from '../page/page.ts'
import type { Store } from '../stores/store.ts'
import { type Awaitable, when } from '../support/awaitable.ts'
import type { LedgerView, Stamp } from './ledger.ts'
import { type Named, namesOf, slotNames, softName } from './names.ts'
import { type Selector, selects } from './selector.ts'

/** `soft`: reached only by soft invalidations. */
export type Verdict = 'valid' | 'soft' | 'invalid'

export type Judged = Named & Pick<PageSummary, 'stamp' | 'checked'>

/** What the stamps alone can tell. Most hits end here, since nothing has been invalidated since the last one. */
function judgeByStamp(page: Judged, head: Stamp): Verdict | undefined {
  const { epoch, revision } = page.checked ?? page.stamp
  if (epoch !== head.epoch) return 'invalid'
  return revision >= head.revision ? 'valid' : undefined
}

export function judge(store: Store, page: Judged, head: Stamp): Awaitable<Verdict> {
  return judgeByStamp(page, head) ?? when(judgeAll(store, [page], head), ([verdict = 'invalid']) => verdict)
}

/** Judges pages with at most one read of the ledger, and advances the stamps of the valid ones. */
export function judgeAll(store: Store, pages: readonly Judged[], head: Stamp): Awaitable<Verdict[]> {
  const cases = pages.map((page) => {
    const verdict = judgeByStamp(page, head)
    const [names, slots] = verdict ? [[], []] : [namesOf(page), slotsOf(page)]
    return { page, verdict, since: page.checked ?? page.stamp, names, slots }
  })
  const open = cases.filter(({ verdict }) => !verdict)
  if (open.length === 0) return cases.map(({ verdict = 'invalid' }) => verdict)

  const names = [...new Set(open.flatMap((each) => [...each.names, ...each.names.map(softName), ...each.slots]))]
  return when(store.read(names, Math.min(...open.map(({ since }) => since.revision))), (view) => {
    const records = indexRecords(names, view)
    return cases.map((each) => each.verdict ?? judgeByRecords(each, records))
  })
}

function slotsOf({ alias, identity }: Judged): string[] {
  return identity.method === FRAGMENT ? [] : slotNames((alias ?? identity).path)
}

interface Records {
  stamp: Stamp
  floor: number
  marked: Map<string, number>
  selectors: { revision: number; selector: Selector }[]
}

function indexRecords(names: readonly string[], view: LedgerView): Records {
  return {
    stamp: { epoch: view.epoch, revision: view.revision },
    floor: view.floor,
    marked: new Map(names.map((name, at) => [name, view.revisions[at] ?? view.revision])),
    selectors: view.selectors.map(({ revision, text }) => ({ revision, selector: JSON.parse(text) as Selector })),
  }
}

function judgeByRecords(
  { page, since, names, slots }: { page: Judged; since: Stamp; names: string[]; slots: string[] },
  { stamp, floor, marked, selectors }: Records,
): Verdict {
  if (since.epoch !== stamp.epoch || since.revision < floor) return 'invalid'
  const own = new Set(selectors.length > 0 ? names : [])
  const isMarked = (name: string): boolean => (marked.get(name) ?? 0) > since.revision
  const selected = selectors.filter(
    ({ revision, selector }) => revision > since.revision && selects(selector, page, own),
  )
  if (
    names.some(isMarked) ||
    (slots.length > 0 && slots.every(isMarked)) ||
    selected.some(({ selector }) => !selector.soft)
  )
    return 'invalid'
  if (selected.length > 0 || names.map(softName).some(isMarked)) return 'soft'
  page.checked = stamp
  return 'valid'
}
