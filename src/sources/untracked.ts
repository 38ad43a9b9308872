import { join } from 'node:path'
import type { Page } from '../model/page.ts'
import { packageNameOf, requireFrom } from '../support/modules.ts'
import { Inspector, loadedFiles } from '../tracking/code/inspect.ts'
import type { Internals } from '../internals.ts'

/** Each driver, what `trackSql` takes of it, and the Keyv adapter that may be the one that loaded it. */
const DRIVERS: [name: string, argument: string, keyvAdapter?: string][] = [
  ['pg', 'pg', '@keyv/postgres'],
  ['postgres', 'sql'],
  ['mysql2', 'mysql2', '@keyv/mysql'],
  ['mysql', 'mysql'],
  ['better-sqlite3', 'Database'],
  ['sqlite3', 'sqlite3', '@keyv/sqlite'],
  ['node:sqlite', 'sqlite'],
]

/** ORMs load their driver when it is first needed, so one look is not enough. */
const LOOK_AT = [1, 10, 100]

function loadedPackages(root: string, tracked: ReadonlySet<string>): Set<string> {
  const require = requireFrom(join(root, 'index.js'))
  const loaded = new Set(Object.keys(require.cache).map(packageNameOf))
  if ((process as { moduleLoadList?: string[] }).moduleLoadList?.includes('NativeModule sqlite'))
    loaded.add('node:sqlite')
  if (tracked.has('postgres')) return loaded
  try {
    // This one is an ES module, of which only the inspector knows. That is slow, so it is asked only where it may help.
    require.resolve('postgres')
    const inspector = new Inspector()
    try {
      inspector.internalsOf(loadedPackages)
    } finally {
      inspector.close()
    }
    if (Array.from(loadedFiles(), packageNameOf).includes('postgres')) loaded.add('postgres')
  } catch {
    // It is not installed, or this runtime has no inspector.
  }
  return loaded
}

/** Warns once if pages that declare nothing are being kept while the app has a database whose writes cannot end them. */
export function warnOfUntrackedDatabase({ core, trackedDrivers }: Internals): void {
  const { settings, hooks, reporter } = core
  let count = 0
  const check = ({ tags, lifetime }: Page, request: unknown): void => {
    const declaresNothing = request && lifetime.cause === 'default' && tags.length === settings.tags.length
    if (!declaresNothing || !LOOK_AT.includes(++count)) return
    const loaded = loadedPackages(settings.root, trackedDrivers)
    const isUntracked = ([name, , adapter = '']: (typeof DRIVERS)[number]): boolean =>
      loaded.has(name) && !trackedDrivers.has(name) && !loaded.has(adapter)
    const [name, argument] = DRIVERS.find(isUntracked) ?? []
    if (name || count === LOOK_AT.at(-1)) hooks.stored.delete(check)
    if (!name) return
    reporter.warnings.once(
      'PAGEKEEP_UNTRACKED_DATABASE',
      `pagekeep is keeping pages that no database write will end, and the app has loaded ${name}. Add \`trackSql(cache, ${argument})\`, with \`import { trackSql } from 'pagekeep/sql'\`. It must be given the cache that is mounted.`,
    )
  }
  if (settings.warnings) hooks.stored.add(check)
}
