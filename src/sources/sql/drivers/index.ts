import { shared } from '../../../support/shared.ts'
import type { SourceHost } from '../../host.ts'
import { instrument } from '../../instrumentation.ts'
import { type Adapter, Watcher } from '../watcher.ts'
import { betterSqlite3 } from './better-sqlite3.ts'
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
  betterSqlite3,
  sqlite3,
  nodeSqlite,
])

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

/** Patches the driver if that has not been done, and has it report to this host. */
export function attach(given: unknown, host: SourceHost): { watcher: Watcher; adapter: Adapter } {
  // `import * as driver` wraps the module.
  for (const candidate of [given, Object(given).default].filter(Boolean)) {
    for (const adapter of adapters) {
      const target = adapter.recognise(candidate)
      if (!target) continue
      const install = (watcher: Watcher): (() => void) => adapter.install(target as never, watcher)
      return { watcher: instrument(host, target, () => new Watcher(), install), adapter }
    }
  }
  throw refusal(given)
}
