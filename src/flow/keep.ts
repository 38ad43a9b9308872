import { judge } from '../invalidation/judge.ts'
import { limits } from '../page/limits.ts'
import { type Entry, type Index, makeIndex, type Page } from '../page/page.ts'
import type { Refusal } from '../report/reasons.ts'
import { readEntry } from '../stores/store.ts'
import { type Awaitable, attempt, when } from '../support/awaitable.ts'
import type { Core } from './core.ts'
import { standingOf } from './standing.ts'

/** How many of a full index's variants one refused page examines. */
const PROBES = 4

/** Writes a page, and lists it in its URL's index if it is a variant. Any refusal is known before the write begins. */
export function keep(core: Core, page: Page): Awaitable<Refusal | undefined> {
  const { store } = core
  if (!store.fits(page.bytes)) return { reason: 'too-large' }
  // Every read judges the page anyway. Doing it now, where it is free, spares a newer page from being overwritten.
  if (!store.fetch && when(store.head(), (head) => judge(store, page, head)) === 'invalid')
    return { reason: 'invalidated' }
  if (page.key === page.baseKey) return write(core, [page])

  const index = indexWith(core, page)
  return index ? write(core, [page, index]) : { reason: 'too-many-variants' }
}

function write({ store, settings }: Core, entries: Entry[]): Awaitable<undefined> {
  const now = settings.now()
  const writes = entries.map((entry) =>
    store.set(entry, (entry.kind === 'index' ? entry.deleteAt : entry.lifetime.deleteAt) - now),
  )
  return writes.some((each) => each instanceof Promise) ? Promise.all(writes).then(() => undefined) : undefined
}

function indexWith(core: Core, page: Page): Index | undefined {
  const fields = Object.keys(page.vary)
  const member = page.key.slice(page.baseKey.length)
  const current = (): Index | undefined => {
    const entry = core.store.peek(page.baseKey)
    return entry?.kind === 'index' && entry.fields.join() === fields.join() ? entry : undefined
  }
  const isFull = (index: Index | undefined): boolean =>
    index !== undefined && index.members.length >= limits.variantsPerUrl && !index.members.includes(member)

  let index = current()
  if (index && isFull(index)) {
    const full = index
    // With a shared store this finishes later, and makes room for the next page.
    attempt(
      () => dropDeadVariants(core, full),
      (error) => core.reporter.error(error),
    )
    index = current()
  }
  if (isFull(index)) return undefined
  const members = [...(index?.members ?? []).filter((each) => each !== member), member]
  return makeIndex(page.baseKey, fields, members, Math.max(index?.deleteAt ?? 0, page.lifetime.deleteAt))
}

/** Examines the oldest variants, drops the dead and moves the living to the back, so that each gets its turn. */
function dropDeadVariants(core: Core, index: Index): Awaitable<void> {
  const { store } = core
  const oldest = index.members.slice(0, PROBES)
  const answers = oldest.map((member) =>
    when(readEntry(store, index.key + member), (page) => {
      if (page?.kind !== 'page') return false
      return when(store.head(), (head) =>
        when(judge(store, page, head), (verdict) => standingOf(core, page, verdict).use !== 'none'),
      )
    }),
  )
  return when<Awaitable<boolean>[], void>(store.fetch ? Promise.all(answers) : answers, (alive) => {
    const members = [...index.members.slice(PROBES), ...oldest.filter((_member, at) => alive[at])]
    return write(core, [makeIndex(index.key, index.fields, members, index.deleteAt)])
  })
}
