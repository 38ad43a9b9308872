/*
 * Each ORM as a client of ../../contract.ts, through its own models or builder. Beside the operations there,
 * `article(id)` loads a post with its author, in the way that the ORM loads relations. Worker processes import this too.
 */
const DRIVERS = { pg: 'postgres', mysql2: 'mysql', mariadb: 'mysql', 'better-sqlite3': 'sqlite', sqlite3: 'sqlite' }

/** `schema` has the statements that a new SQLite file needs. */
export function ormOn(orm, driverName, schema = []) {
  return {
    name: `${orm} on ${driverName}`,
    dialect: DRIVERS[driverName],
    sharesReads: orm === 'Prisma',
    async open(database, track) {
      if (database.isNew) {
        const { default: Database } = await import('better-sqlite3')
        new Database(database.file).exec(schema.join(';')).close()
      }
      const tracking = track((await import(driverName)).default)
      const { open } = await import(new URL(`${orm.toLowerCase()}.js`, import.meta.url).href)
      return open(database, driverName, tracking)
    },
  }
}
