import { trackableClients, untrackableClients } from '../../../model/known-sources.ts'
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
  /** As the adapter recognised it. */
  driver: object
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

function attachBy(adapter: Adapter, driver: object, host: SourceHost): Attached | undefined {
  const { name } = adapter
  const patches = new Patches()
  try {
    const target = adapter.recognise(driver)
    if (!target) return undefined
    const install = (watcher: Watcher): (() => void) => {
      adapter.install(driver as never, watcher, patches)
      return patches.undo
    }
    return { name, driver, watcher: instrument(host, target, () => new Watcher(), install) }
  } catch (cause) {
    patches.undo()
    // Earlier versions accepted such a driver, so an app that passes one has to keep starting.
    if (cause instanceof MissingInternals) return { name, driver, watcher: new Watcher(), missing: cause.message }
    throw new TypeError(
      `pagekeep: trackSql() cannot track this version or look-alike of ${name}: ${plainMessage(cause)}`,
      { cause },
    )
  }
}

/** The value is not shown, since a pool or client holds its password. */
function describe(given: unknown): string {
  const { name, constructor: type } = Object(given) as { name?: unknown; constructor?: { name?: string } }
  if (typeof given === 'string') return 'text: import the driver and pass that'
  if (typeof given === 'function') return `the function ${name}`
  return Object(given) === given ? `an instance of ${type?.name ?? 'nothing'}` : String(given)
}

/** The error for something that no adapter has recognised. A client that is known gets its own advice. */
function refusal(given: unknown): TypeError {
  const names = [Object(given).name, Object(given).constructor?.name]
  const client = [...trackableClients, ...untrackableClients].find(({ exports }) =>
    exports?.every((name) => name in Object(given) || names.includes(name)),
  )
  if (client) return new TypeError(`pagekeep: trackSql() cannot track ${client.name}. ${client.advice}`)
  return new TypeError(
    `pagekeep: trackSql() takes the module pg, mysql2, mysql, mariadb, better-sqlite3, libsql, sqlite3 or node:sqlite, or an instance of postgres. Pass what you imported, as in trackSql(cache, Database), and not a pool or an open database. For an ORM, pass the driver beneath it; got ${describe(given)}`,
  )
}
