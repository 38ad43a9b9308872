import type { Adapter } from '../watcher.ts'
import { betterSqlite3 } from './better-sqlite3.ts'
import { mysql } from './mysql.ts'
import { mysql2 } from './mysql2.ts'
import { nodeSqlite } from './node-sqlite.ts'
import { pg } from './pg.ts'
import { postgres } from './postgres.ts'
import { sqlite3 } from './sqlite3.ts'

export const adapters: readonly Adapter[] = [pg, postgres, mysql2, mysql, betterSqlite3, sqlite3, nodeSqlite]
