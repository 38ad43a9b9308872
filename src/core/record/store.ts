import { checkLedger } from '../../invalidation/check.ts'
import type { Entry, Page } from '../../model/page.ts'
import type { Refusal } from '../../model/reasons.ts'
import { type Awaitable, allOf, when } from '../../support/awaitable.ts'
import type { Core } from '../core.ts'
import type { CacheRequest } from '../policy/classify.ts'
import { indexWith } from '../variants.ts'

/** Writes a page, and lists it in its URL's index if it is a variant. Any refusal is known before the write begins. */
export function storePage(core: Core, page: Page, request?: CacheRequest): Awaitable<Refusal | undefined> {
  return when(writePage(core, page, request), (refusal) => {
    if (!refusal) for (const listener of core.hooks.stored) listener(page, request)
    return refusal
  })
}

function writePage(core: Core, page: Page, request: CacheRequest | undefined): Awaitable<Refusal | undefined> {
  const { store } = core
  if (!store.fits(page.bytes)) return { reason: 'too-large' }
  // Every read checks the page anyway. Doing it now, where it is free, spares a newer page from being overwritten.
  if (!store.isShared && when(store.stamp(), (stamp) => checkLedger(store, page, stamp)) === 'invalid')
    return { reason: 'invalidated' }
  if (page.key === page.baseKey) return write(core, [page])

  const index = indexWith(core, page, request)
  return index ? write(core, [page, index]) : { reason: 'too-many-variants' }
}

function write({ store, settings }: Core, entries: Entry[]): Awaitable<undefined> {
  const now = settings.now()
  const writes = entries.map((entry) =>
    store.set(entry, (entry.kind === 'index' ? entry.deleteAt : entry.lifetime.deleteAt) - now),
  )
  return allOf(writes)
}
