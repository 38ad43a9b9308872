import { shared } from '../../support/shared.ts'
import { adapters as ownAdapters } from './drivers/index.ts'
import type { Tracker } from './tracker.ts'
import { type Adapter, Watcher } from './watcher.ts'

/** An adapter remembers what it has patched, so all copies of the package use the same ones. */
const adapters = shared('sql.adapters', () => ownAdapters)

/** By what was patched, which happens once however many caches track it. */
const patches = shared('sql.patches', () => new WeakMap<object, { watcher: Watcher; undo: () => void }>())

function refusal(given: unknown): TypeError {
  // The value is not shown, since a pool or client holds its password.
  const { name, constructor: type } = Object(given) as { name?: unknown; constructor?: { name?: string } }
  const got =
    typeof given === 'string'
      ? 'text: import the driver and pass that'
      : typeof given === 'function'
        ? `the function ${name}`
        : Object(given) === given
          ? `an instance of ${type?.name ?? 'nothing'}`
          : String(given)
  return new TypeError(
    `pagekeep: trackSql() takes the module pg, mysql2, mysql, better-sqlite3, sqlite3 or node:sqlite, or an instance of postgres. Pass what you imported, as in trackSql(cache, Database), and not a pool or an open database. For an ORM, pass the driver beneath it; got ${got}`,
  )
}

/** Patches the driver if that has not been done, and has it report to this tracker. */
export function attach(given: unknown, tracker: Tracker): { watcher: Watcher; adapter: Adapter; detach(): void } {
  // `import * as driver` wraps the module.
  for (const candidate of [given, Object(given).default].filter(Boolean)) {
    for (const adapter of adapters) {
      const target = adapter.recognise(candidate)
      if (!target) continue
      const watcher = patches.get(target)?.watcher ?? new Watcher()
      if (!patches.has(target)) patches.set(target, { watcher, undo: adapter.install(target as never, watcher) })
      watcher.trackers.add(tracker)
      const detach = (): void => {
        if (!watcher.trackers.delete(tracker) || watcher.trackers.size > 0) return
        patches.get(target)?.undo()
        patches.delete(target)
      }
      return { watcher, adapter, detach }
    }
  }
  throw refusal(given)
}
