import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { warnings } from '../diagnostics/warnings.ts'
import type { Internals } from '../internals.ts'
import {
  type KnownClient,
  trackableClients,
  type UntrackableClient,
  untrackableClients,
} from '../model/known-sources.ts'
import type { Page } from '../model/page.ts'
import { packageNameOf, requireFrom } from '../support/modules.ts'
import { Inspector, loadedFiles } from '../tracking/code/inspect.ts'

/** ORMs load their driver when it is first needed, so one look is not enough. */
const LOOK_AT = [1, 10, 100]

/** Only the inspector knows of ES modules. */
function inspectedFiles(): Iterable<string> {
  try {
    const inspector = new Inspector()
    try {
      inspector.listScripts()
    } finally {
      inspector.close()
    }
  } catch {
    // This runtime has no inspector.
  }
  return loadedFiles()
}

/** The packages that are loaded, among which is each of these clients that is. */
function loadedPackages(root: string, clients: readonly KnownClient[]): Set<string> {
  const require = requireFrom(join(root, 'index.js'))
  // `require.resolve` would fail for a package that can only be imported.
  const isInstalled = (name: string): boolean =>
    require.resolve.paths?.(name)?.some((folder) => existsSync(join(folder, name))) ?? false
  // The inspector is slow, so it is asked only where it may help.
  const mayBeImported = clients.some(({ name, isEsModule }) => isEsModule && isInstalled(name))
  const files = [...Object.keys(require.cache), ...(mayBeImported ? inspectedFiles() : [])]
  const loaded = new Set(files.map(packageNameOf))
  for (const entry of (process as { moduleLoadList?: string[] }).moduleLoadList ?? [])
    loaded.add(entry.replace('NativeModule ', 'node:'))
  for (const { name, global } of clients) if (global && Reflect.get(globalThis, global) === true) loaded.add(name)
  return loaded
}

/** A database client that the app has loaded and not had tracked, with what to do about it. */
export function findUntrackedClient({ core, trackedDrivers }: Internals): UntrackableClient | undefined {
  // Once something is tracked, such a client may be an ORM that is built on it, or hold only sessions.
  const others = trackedDrivers.size === 0 ? untrackableClients : []
  const clients = [...trackableClients.filter(({ name }) => !trackedDrivers.has(name)), ...others]
  const loaded = loadedPackages(core.settings.root, clients)
  return clients.find(({ name, keyvAdapter }) => loaded.has(name) && !(keyvAdapter && loaded.has(keyvAdapter)))
}

/** Warns once if pages that declare nothing are being kept while the app has a database whose writes cannot end them. */
export function warnOfUntrackedDatabase(internals: Internals): void {
  const { settings, hooks, reporter } = internals.core
  let count = 0
  const check = ({ tags, lifetime }: Page, request: unknown): void => {
    const declaresNothing = request && lifetime.cause === 'default' && tags.length === settings.tags.length
    if (!declaresNothing || !LOOK_AT.includes(++count)) return
    const client = findUntrackedClient(internals)
    if (client || count === LOOK_AT.at(-1)) hooks.stored.delete(check)
    if (client) reporter.warn(warnings.PAGEKEEP_UNTRACKED_DATABASE(client, client.advice))
  }
  if (settings.warnings) hooks.stored.add(check)
}
