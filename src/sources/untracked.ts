import { join } from 'node:path'
import { warnings } from '../diagnostics/warnings.ts'
import type { Internals } from '../internals.ts'
import { knownSources } from '../model/known-sources.ts'
import type { Page } from '../model/page.ts'
import { packageNameOf, requireFrom } from '../support/modules.ts'
import { Inspector, loadedFiles } from '../tracking/code/inspect.ts'

const DRIVERS = knownSources.flatMap((source) => source.drivers.map((driver) => ({ ...driver, source })))

/** ORMs load their driver when it is first needed, so one look is not enough. */
const LOOK_AT = [1, 10, 100]

function loadedPackages(root: string, tracked: ReadonlySet<string>): Set<string> {
  const require = requireFrom(join(root, 'index.js'))
  const loaded = new Set(Object.keys(require.cache).map(packageNameOf))
  for (const entry of (process as { moduleLoadList?: string[] }).moduleLoadList ?? [])
    loaded.add(entry.replace('NativeModule ', 'node:'))
  for (const { name, isEsModule } of DRIVERS) {
    if (!isEsModule || tracked.has(name)) continue
    try {
      // Only the inspector knows of an ES module. That is slow, so it is asked only where it may help.
      require.resolve(name)
      const inspector = new Inspector()
      try {
        inspector.internalsOf(loadedPackages)
      } finally {
        inspector.close()
      }
      if (Array.from(loadedFiles(), packageNameOf).includes(name)) loaded.add(name)
    } catch {
      // It is not installed, or this runtime has no inspector.
    }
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
    const driver = DRIVERS.find(
      ({ name, keyvAdapter = '' }) => loaded.has(name) && !trackedDrivers.has(name) && !loaded.has(keyvAdapter),
    )
    if (driver || count === LOOK_AT.at(-1)) hooks.stored.delete(check)
    if (driver) reporter.warn(warnings.PAGEKEEP_UNTRACKED_DATABASE(driver, driver.source))
  }
  if (settings.warnings) hooks.stored.add(check)
}
