import { LRUCache } from 'lru-cache'
import { FRAGMENT } from '../model/key.ts'
import { bucketOf, type LedgerRecords, type LedgerView, type Stamp } from '../model/ledger.ts'
import type { PageSummary } from '../model/page.ts'
import type { Store } from '../model/store.ts'
import { type Awaitable, when } from '../support/awaitable.ts'
import { type Named, namesOf, slotNames, softName } from './names.ts'
import { type Selector, selects } from './selector.ts'

/** `soft`: reached only by soft invalidations. */
export type Verdict = 'valid' | 'soft' | 'invalid'

export type Checkable = Named & Pick<PageSummary, 'stamp' | 'checked'>

/** What a page answers to in the ledger. */
interface Names {
  hard: string[]
  soft: string[]
  slots: string[]
  /** Of all those names. They are worked out only for names that are kept. */
  buckets: number[] | undefined
  /** The same by its narrow tags, once they have been needed. */
  narrow: Names | undefined
}

export function spell(page: Checkable, tags?: readonly string[]): Names {
  const { alias, identity } = page
  const hard = namesOf(page, tags)
  return {
    hard,
    soft: hard.map(softName),
    slots: identity.method === FRAGMENT ? [] : slotNames((alias ?? identity).path),
    buckets: undefined,
    narrow: undefined,
  }
}

/** Under constant writes each hit is a check, and spelling the names would be most of it. Some 10 MB of them are kept. */
const MAX_SPELLED = 200_000
let spelled = { names: new WeakMap<Checkable, Names>(), count: 0 }

function namesFor(page: Checkable): Names {
  let names = spelled.names.get(page)
  if (names) return names
  names = spell(page)
  // Only a page that has been checked before is likely to be again.
  if (!page.checked) return names
  names.buckets = [...names.hard, ...names.soft, ...names.slots].map(bucketOf)
  spelled.count += 2 * (names.hard.length + (page.narrowTags?.length ?? 0))
  if (spelled.count > MAX_SPELLED) spelled = { names: new WeakMap(), count: 0 }
  spelled.names.set(page, names)
  return names
}

/** What this process can tell without asking. Most hits end at the stamps, since nothing has been invalidated since the last. */
function checkHere(store: Store, page: Checkable, stamp: Stamp, namesOf: typeof spell): Verdict | undefined {
  const since = page.checked ?? page.stamp
  if (since.epoch !== stamp.epoch) return 'invalid'
  if (since.revision >= stamp.revision) return 'valid'
  const records = store.recordsFor(since, stamp)
  return records && checkByRecords(page, since, namesOf(page), records)
}

export function checkLedger(store: Store, page: Checkable, stamp: Stamp): Awaitable<Verdict> {
  return (
    checkHere(store, page, stamp, namesFor) ??
    when(checkLedgerAll(store, [page], stamp), ([verdict = 'invalid']) => verdict)
  )
}

/** Checks pages with at most one read of the ledger, and advances the stamps of the valid ones. */
export function checkLedgerAll(store: Store, pages: readonly Checkable[], stamp: Stamp): Awaitable<Verdict[]> {
  const verdicts = pages.map((page) => checkHere(store, page, stamp, spell))
  const open = pages.flatMap((page, at) =>
    verdicts[at] ? [] : { at, page, since: page.checked ?? page.stamp, names: spell(page) },
  )
  if (open.length === 0) return verdicts as Verdict[]

  const asked = [...new Set(open.flatMap(({ names }) => [...names.hard, ...names.soft, ...names.slots]))]
  return when(store.read(asked, Math.min(...open.map(({ since }) => since.revision))), (view) => {
    const records = recordsIn(asked, view)
    for (const { at, page, since, names } of open) verdicts[at] = checkByRecords(page, since, names, records)
    return verdicts as Verdict[]
  })
}

export function recordsIn(
  names: readonly string[],
  { epoch, revision, floor, revisions, selectors }: LedgerView,
): LedgerRecords {
  const marks = new Map(names.map((name, at) => [name, revisions[at] ?? revision]))
  // A custom driver need not give them in order.
  const inOrder = selectors.toSorted((a, b) => a.revision - b.revision)
  return { stamp: { epoch, revision }, floor, marks: { peek: (name) => marks.get(name) }, selectors: inOrder }
}

const parsed = new LRUCache<string, Selector>({
  maxSize: 1024 * 1024,
  sizeCalculation: (_selector, text) => text.length + 100,
  memoMethod: (text) => JSON.parse(text) as Selector,
})

/** Looking a name up takes several trips to main memory, which for all of a page's names would be a tenth of a hit. */
function mayBeMarked({ buckets }: Names, records: LedgerRecords, since: number): boolean {
  const latest = records.buckets
  return !buckets || !latest || buckets.some((bucket) => (latest[bucket] ?? 0) > since)
}

/** Whether every write since this stamp has marked its narrow tags, so that the page may be judged by its own. */
export function narrowTagsHold({ narrowTags }: Checkable, since: Stamp, { lastWide }: LedgerRecords): boolean {
  return narrowTags !== undefined && lastWide !== undefined && lastWide <= since.revision
}

export function checkByRecords(page: Checkable, since: Stamp, names: Names, records: LedgerRecords): Verdict {
  const { stamp, floor, marks, selectors } = records
  if (since.epoch !== stamp.epoch || since.revision < floor) return 'invalid'
  if ((selectors.at(-1)?.revision ?? 0) <= since.revision && !mayBeMarked(names, records, since.revision)) {
    page.checked = stamp
    return 'valid'
  }
  const isMarked = (name: string): boolean => (marks.peek(name) ?? 0) > since.revision
  const verdictBy = ({ hard, soft }: Names): Verdict =>
    hard.some(isMarked) ? 'invalid' : soft.some(isMarked) ? 'soft' : 'valid'
  let verdict = verdictBy(names)
  if (verdict !== 'valid' && narrowTagsHold(page, since, records)) {
    names.narrow ??= spell(page, page.narrowTags)
    const narrow = verdictBy(names.narrow)
    if (narrow !== 'invalid') verdict = narrow
  }
  if (verdict === 'invalid' || (names.slots.length > 0 && names.slots.every(isMarked))) return 'invalid'
  const later = selectors.slice(selectors.findLastIndex(({ revision }) => revision <= since.revision) + 1)
  const own = later.length > 0 ? new Set(names.hard) : undefined
  const selected = own ? later.map(({ text }) => parsed.memo(text)).filter((each) => selects(each, page, own)) : []
  if (selected.some(({ soft }) => !soft)) return 'invalid'
  if (selected.length > 0 || verdict === 'soft') return 'soft'
  page.checked = stamp
  return 'valid'
}
