import { promisify } from 'node:util'
import BetterSqlite from 'better-sqlite3'
import Libsql from 'libsql'
import mariadb from 'mariadb'
import mysql from 'mysql'
import mysql2 from 'mysql2/promise'
import pg from 'pg'
import postgres from 'postgres'
import postgres3 from 'postgres3'
import sqlite3 from 'sqlite3'
import { expect, onTestFinished } from 'vitest'
import { trackSql } from '../../../../../src/sources/sql/index.ts'
import { frameworks, startSite } from '../../../../support/site.ts'
import { lacksServer, numbered, SCHEMA } from '../../contract.ts'

/* A client's `open(database)` gives `{ driver, query(sql, params), end() }` on one connection. */

export const onPg = {
  name: 'pg',
  dialect: 'postgres',
  async open({ config }) {
    const client = new pg.Client(config)
    await client.connect()
    const query = async (sql, params) => (await client.query(numbered(sql), params)).rows
    return { driver: pg, client, query, end: () => client.end() }
  },
}

const postgresOf = (name, create) => ({
  name,
  dialect: 'postgres',
  open({ config }) {
    const sql = create({ ...config, max: 1 })
    return { driver: sql, query: (text, params) => sql.unsafe(numbered(text), params), end: () => sql.end() }
  },
})

const mysql2Of = (name, method) => ({
  name,
  dialect: 'mysql',
  open({ config }) {
    const pool = mysql2.createPool({ ...config, connectionLimit: 1 })
    return { driver: mysql2, query: async (...args) => (await pool[method](...args))[0], end: () => pool.end() }
  },
})

export const onMysql2 = mysql2Of('mysql2', 'query')

const sqliteOf = (name, driver, Database = driver) => ({
  name,
  dialect: 'sqlite',
  open() {
    const db = new Database(':memory:')
    db.exec(SCHEMA.join(';'))
    const query = async (sql, params = []) => db.prepare(sql)[sql.startsWith('SELECT') ? 'all' : 'run'](...params)
    return { driver, query, end: () => db.close() }
  },
})

export const onSqlite = sqliteOf('better-sqlite3', BetterSqlite)
const builtIn = process.getBuiltinModule?.('node:sqlite')

export const clients = [
  onPg,
  postgresOf('postgres', postgres),
  postgresOf('postgres 3', postgres3),
  onMysql2,
  mysql2Of('mysql2, prepared', 'execute'),
  {
    name: 'mysql',
    dialect: 'mysql',
    open({ config }) {
      const pool = mysql.createPool({ ...config, connectionLimit: 1 })
      return { driver: mysql, query: promisify(pool.query).bind(pool), end: promisify(pool.end).bind(pool) }
    },
  },
  {
    name: 'mariadb',
    dialect: 'mysql',
    open({ config }) {
      let opened
      const connection = () => (opened ??= mariadb.createConnection(config))
      const query = async (...args) => (await connection()).query(...args)
      return { driver: mariadb, query, end: async () => (await opened)?.end() }
    },
  },
  onSqlite,
  sqliteOf('libsql', Libsql),
  ...(builtIn ? [sqliteOf('node:sqlite', builtIn, builtIn.DatabaseSync)] : []),
  {
    name: 'sqlite3',
    dialect: 'sqlite',
    async open() {
      const db = new sqlite3.Database(':memory:')
      await promisify(db.exec).call(db, SCHEMA.join(';'))
      const query = (sql, params = []) => promisify(db.all).call(db, sql, params)
      return { driver: sqlite3, query, end: () => promisify(db.close).call(db) }
    },
  },
].filter(({ dialect }) => !lacksServer(dialect))

export const LIST = 'SELECT id, title FROM posts WHERE id < ? ORDER BY id'
/** It reaches every read of `posts` by more than its key, and changes none of those in these tests. */
export const DRAFT = "INSERT INTO posts (id, slug, title, user_id) VALUES (?, ?, 'Draft', 1)"

/** A site with one page, which shows what `read(query, site)` gives. */
export async function startPage(
  client,
  database,
  { read, setUp = [], tracked, options, framework = frameworks[1] } = {},
) {
  const app = await client.open(database)
  onTestFinished(() => app.end())
  const { query } = app
  const routes = {
    'POST /run': async () => String(void (await query(...statement))),
    '/': async () => JSON.stringify(await (read ? read(query, site) : query(LIST, [100]))),
  }
  const site = await startSite(framework, { options, routes })
  const tracking = trackSql(site.cache, app.driver, { revalidate: true, ...tracked })
  let [statement, drafts] = [[], 100]
  // MySQL lends a connection at once only after the request that used it.
  const run = async (...args) => {
    statement = args
    expect((await site.request('/run', { method: 'POST' })).status).toBe(200)
  }
  for (const sql of [...setUp, 'SELECT 1']) await run(sql)
  await tracking.ready
  return Object.assign(site, {
    ...app,
    tracking,
    run,
    saveDraft: () => run(DRAFT, [++drafts, `draft-${drafts}`]),
    /** `hit`, `revalidated`, why the page was not revalidated, or else `miss`. */
    async visit() {
      const counts = async () => (await site.cache.stats()).revalidations ?? {}
      const before = await counts()
      const { cache, text, status } = await site.get('/')
      expect(status).toBe(200)
      site.text = text
      const [outcome] = Object.entries(await counts()).find(([name, count]) => count !== before[name]) ?? []
      return outcome ?? (cache.hit ? 'hit' : 'miss')
    },
    async afterDraft() {
      await site.visit()
      await site.saveDraft()
      return site.visit()
    },
  })
}
