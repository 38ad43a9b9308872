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
  // A process that finds a migration by another program invalidates every page, without the schema's tag.
  const names = [host.tags.schema, host.tags.every].map(tagName)
  let seen: Stamp | undefined
  let reloading: Awaitable<unknown>

  const look = (): Awaitable<unknown> =>
    when(store.read(names, Number.MAX_SAFE_INTEGER), ({ epoch, revision, floor, revisions }) => {
      const mayHaveChanged = seen?.epoch !== epoch || Math.max(floor, ...revisions) > seen.revision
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
      const since = seen.revision
      if (!records || names.some((name) => (records.marks.peek(name) ?? 0) > since)) check()
      else seen = stamp
    }
  })
  check()
}
