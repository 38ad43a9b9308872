import { trackableClients, untrackableClients } from '../../../model/known-sources.ts'

/** The value is not shown, since a pool or client holds its password. */
function describe(given: unknown): string {
  const { name, constructor: type } = Object(given) as { name?: unknown; constructor?: { name?: string } }
  if (typeof given === 'string') return 'text: import the driver and pass that'
  if (typeof given === 'function') return `the function ${name}`
  return Object(given) === given ? `an instance of ${type?.name ?? 'nothing'}` : String(given)
}

/** The error for something that no adapter has recognised. A client that is known gets its own advice. */
export function refusal(given: unknown): TypeError {
  const names = [Object(given).name, Object(given).constructor?.name]
  const client = [...trackableClients, ...untrackableClients].find(({ exports }) =>
    exports?.every((name) => name in Object(given) || names.includes(name)),
  )
  if (client) return new TypeError(`pagekeep: trackSql() cannot track ${client.name}. ${client.advice}`)
  return new TypeError(
    `pagekeep: trackSql() takes the module pg, mysql2, mysql, mariadb, better-sqlite3, libsql, sqlite3 or node:sqlite, or an instance of postgres. Pass what you imported, as in trackSql(cache, Database), and not a pool or an open database. For an ORM, pass the driver beneath it; got ${describe(given)}`,
  )
}
