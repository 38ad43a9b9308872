import { performance } from 'node:perf_hooks'
import type { LRUCache } from 'lru-cache'
import type { Awaitable } from '../../../support/awaitable.ts'
import { BorrowError, Borrower, LIMIT_MS, type TextRows } from '../borrow.ts'
import type { Ask } from '../types.ts'
import { readCatalog } from './index.ts'
import type { Catalog } from './types.ts'

/* Reads the catalog of a database server on borrowed connections, once for all the pools that lead to it. */

export type ServerDialect = 'postgres' | 'mysql'

/** A migration by a program that is not tracked is noticed within this long, while queries keep coming. */
export const REFRESH_AFTER_MS = 60_000
/** A statement that cannot be split is given twice as long each time that it is too slow, up to this. */
const MAX_LIMIT_MS = 8 * LIMIT_MS

/**
 * Whether the server is a standby, and then what tells its catalog from others. A proxy may choose the server by the user's
 * or the database's name, so it has to be asked. The number of schemas lets the pool of a new tenant find its tables.
 */
const IDENTITY = {
  postgres: `SELECT pg_is_in_recovery()::int, extract(epoch FROM pg_postmaster_start_time()), current_database(),
    (SELECT count(*) FROM pg_namespace WHERE nspname !~ '^pg_')`,
  mysql: `SELECT @@read_only NOT IN ('0', 'OFF') OR @@innodb_read_only, @@hostname, @@port, CURRENT_USER(), CURRENT_ROLE(),
    (SELECT COUNT(*) FROM information_schema.schemata) LIMIT 1`,
}

/** The text of a view depends on the search path, which must not make two readings differ. */
const PREFIX = { postgres: 'SET LOCAL search_path = pg_catalog, public; ', mysql: '' }

export interface Reading {
  catalog: Catalog
  /** By `performance.now()`. */
  beganAt: number
}

/** Where a database's catalog comes from. Only a server has more than `read`. */
export interface CatalogSource {
  read(): Awaitable<Reading>
  readonly borrower?: Borrower
  /** The schema may have changed, so no earlier reading is shared any more. */
  outdate?(): void
}

/** The latest reading of each catalog. */
export type Readings = LRUCache<string, { catalog: Promise<Catalog>; beganAt: number }>

/**
 * The server behind the connections that have the same settings. MySQL has nothing that is sure to differ between two
 * servers, so only pools with the same `address` share a reading.
 */
export function serverAt(
  dialect: ServerDialect,
  address: unknown,
  readings: Readings,
  onStandby: () => void,
): CatalogSource {
  const borrower = new Borrower(dialect)
  const place = dialect === 'mysql' && JSON.stringify(address)
  let key: string | undefined
  /** A reading that began before this may lack a change. */
  let changedAt = Number.NEGATIVE_INFINITY

  async function run(sql: string, maxLimitMs: number): Promise<TextRows> {
    for (let limitMs = LIMIT_MS; ; limitMs *= 2) {
      try {
        return await borrower.run(PREFIX[dialect] + sql, { limitMs })
      } catch (error) {
        if (!(error instanceof BorrowError && error.kind === 'too-slow' && limitMs < maxLimitMs)) throw error
      }
    }
  }

  const ask: Ask = async (statements, { canSplit = false } = {}) => {
    const answers: TextRows[] = []
    for (const sql of statements) answers.push(await run(sql, canSplit ? LIMIT_MS : MAX_LIMIT_MS))
    return answers
  }

  async function read(): Promise<Reading> {
    const [[isStandby, ...identity] = []] = await run(IDENTITY[dialect], MAX_LIMIT_MS)
    if (isStandby === '1') onStandby()
    const id = JSON.stringify([place, identity])
    key = id
    let reading = readings.get(id)
    if (!reading || reading.beganAt < changedAt) {
      reading = { beganAt: performance.now(), catalog: Promise.resolve(readCatalog(dialect, ask)) }
      readings.set(id, reading)
    }
    try {
      return { catalog: await reading.catalog, beganAt: reading.beganAt }
    } catch (error) {
      if (readings.peek(id) === reading) readings.delete(id)
      throw error
    }
  }

  function outdate(): void {
    changedAt = performance.now()
    if (key) readings.delete(key)
  }

  return { read, borrower, outdate }
}
