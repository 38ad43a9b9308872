import { plainMessage } from '../../../support/errors.ts'
import { shared } from '../../../support/shared.ts'
import type { SourceHost } from '../../host.ts'
import { instrument } from '../../instrumentation.ts'
import { MissingInternals, Patches } from '../../patch.ts'
import { type Adapter, Watcher } from '../watcher.ts'
import { betterSqlite3, libsql } from './better-sqlite3.ts'
import { mariadb } from './mariadb.ts'
import { mysql } from './mysql.ts'
import { mysql2 } from './mysql2.ts'
import { nodeSqlite } from './node-sqlite.ts'
import { pg } from './pg.ts'
import { postgres } from './postgres.ts'
import { refusal } from './refusal.ts'
import { sqlite3 } from './sqlite3.ts'

/** An adapter remembers what it has patched, so all copies of the package use the same ones. */
const adapters = shared('sql.adapters', (): Adapter[] => [
  pg,
  postgres,
  mysql2,
  mysql,
  mariadb,
  libsql,
  betterSqlite3,
  sqlite3,
  nodeSqlite,
])

/** A driver whose `missing` internals keep it from being tracked has been left as it was, and its watcher hears nothing. */
interface Attached {
  name: string
  watcher: Watcher
  missing?: string
}

/** Patches the driver if that has not been done, and has it report to this host. */
export function attach(given: unknown, host: SourceHost): Attached {
  // `import * as driver` wraps the module.
  for (const candidate of [given, Object(given).default].filter(Boolean)) {
    for (const adapter of adapters) {
      const attached = attachBy(adapter, candidate, host)
      if (attached) return attached
    }
  }
  throw refusal(given)
}

function attachBy(adapter: Adapter, given: unknown, host: SourceHost): Attached | undefined {
  const { name } = adapter
  const patches = new Patches()
  try {
    const target = adapter.recognise(given)
    if (!target) return undefined
    const install = (watcher: Watcher): (() => void) => {
      adapter.install(given as never, watcher, patches)
      return patches.undo
    }
    return { name, watcher: instrument(host, target, () => new Watcher(), install) }
  } catch (cause) {
    patches.undo()
    // Earlier versions accepted such a driver, so an app that passes one has to keep starting.
    if (cause instanceof MissingInternals) return { name, watcher: new Watcher(), missing: cause.message }
    throw new TypeError(
      `pagekeep: trackSql() cannot track this version or look-alike of ${name}: ${plainMessage(cause)}`,
      { cause },
    )
  }
}
