import { tagName } from '../invalidation/names.ts'
import type { Stamp } from '../model/ledger.ts'
import { type Awaitable, attempt, ignore, outsideRequest, when } from '../support/awaitable.ts'
import type { SourceHost } from './host.ts'

/**
 * Calls `reload` when the ledger shows that another process may have changed the schema. It looks with each write, which
 * waits for the answer, and whenever a page is stored after an invalidation. A store that fails reports that itself.
 */
export function followSchema(host: SourceHost, reload: () => Awaitable<unknown>): void {
  const { store, hooks } = host.core
  if (!store.isShared) return
  const name = tagName(host.tags.schema)
  let seen: Stamp | undefined
  let reloading: Awaitable<unknown>

  const look = (): Awaitable<unknown> =>
    when(store.read([name], Number.MAX_SAFE_INTEGER), ({ epoch, revision, floor, revisions: [marked = 0] }) => {
      const mayHaveChanged = seen?.epoch !== epoch || Math.max(marked, floor) > seen.revision
      if (mayHaveChanged || revision > (seen?.revision ?? 0)) seen = { epoch, revision }
      if (mayHaveChanged) reloading = reload()
      return reloading
    })
  const check = (): Awaitable<unknown> => outsideRequest(() => attempt(look, ignore))

  host.listen(host.invalidations.checks, check)
  host.listen(hooks.stored, ({ stamp }) => {
    if (seen?.epoch !== stamp.epoch) check()
    else if (stamp.revision > seen.revision) {
      const records = store.recordsFor(seen, stamp)
      if (!records || (records.marks.peek(name) ?? 0) > seen.revision) check()
      else seen = stamp
    }
  })
  check()
}
