import { type Awaitable, when } from '../../../support/awaitable.ts'
import type { Ask, Dialect } from '../types.ts'
import { assemble } from './assemble.ts'
import { readMysql } from './mysql.ts'
import { readPostgres } from './postgres.ts'
import { readSqlite } from './sqlite.ts'
import type { Catalog } from './types.ts'

const READERS = { postgres: readPostgres, mysql: readMysql, sqlite: readSqlite }

/** It answers at once if `ask` does. */
export function readCatalog(dialect: Dialect, ask: Ask): Awaitable<Catalog> {
  return when(READERS[dialect](ask), assemble)
}
