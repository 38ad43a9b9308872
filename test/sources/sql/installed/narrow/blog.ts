import Sqlite from 'better-sqlite3'
import mysql2 from 'mysql2/promise'
import pg from 'pg'
import { onTestFinished } from 'vitest'
import { trackSql } from '../../../../../src/sources/sql/index.ts'
import { testCache } from '../../../../support/site.ts'

const range = (count) => Array.from({ length: count }, (_, at) => at + 1)
const rows = (count, row) => range(count).map((id) => `(${row(id)})`)
export const uuid = (id) => `0000000${id}-aaaa-4bbb-8ccc-dddddddddddd`

/** `posts.editor_id` has no foreign key, and `posts.slug` is not unique. */
const SCHEMA = [
  'DROP TABLE IF EXISTS comments',
  'DROP TABLE IF EXISTS posts',
  'DROP TABLE IF EXISTS users',
  'CREATE TABLE users (id integer PRIMARY KEY, name varchar(20) UNIQUE, bio varchar(20), logins integer)',
  `CREATE TABLE posts (id integer PRIMARY KEY, slug varchar(20), title varchar(20), score integer, user_id integer,
     editor_id integer, FOREIGN KEY (user_id) REFERENCES users (id))`,
  `CREATE TABLE comments (id integer PRIMARY KEY, body varchar(20), score integer, post_id integer, user_id integer,
     FOREIGN KEY (post_id) REFERENCES posts (id) ON DELETE CASCADE, FOREIGN KEY (user_id) REFERENCES users (id))`,
  `CREATE TABLE favorites (user_id integer, post_id integer, PRIMARY KEY (user_id, post_id),
     FOREIGN KEY (user_id) REFERENCES users (id))`,
  'CREATE TABLE notes (id char(36) PRIMARY KEY, folder_id char(36), body varchar(20))',
  `INSERT INTO users VALUES ${rows(5, (id) => `${id}, 'n${id}', 'b', 0`)}`,
  `INSERT INTO posts VALUES ${rows(6, (id) => `${id}, 's${id}', 't', ${id % 3}, ${(id % 5) + 1}, ${id + 2}`)}`,
  `INSERT INTO comments VALUES ${rows(8, (id) => `${id}, 'c', ${id % 3}, ${(id % 4) + 1}, ${(id % 3) + 1}`)}`,
  `INSERT INTO favorites VALUES ${rows(4, (id) => `${id}, ${(id % 2) + 1}`)}`,
  `INSERT INTO notes VALUES ${rows(2, (id) => `'${uuid(id)}', '${uuid(id + 4)}', 'n'`)}`,
]

const CLIENTS = {
  async postgres({ config }) {
    const client = new pg.Client(config)
    await client.connect()
    return { query: async (sql) => (await client.query(sql)).rows, end: () => client.end() }
  },
  async mysql({ config }) {
    const client = await mysql2.createConnection(config)
    return { query: async (sql) => (await client.query(sql))[0], end: () => client.end() }
  },
  sqlite({ file }) {
    const client = new Sqlite(file)
    client.pragma('synchronous = OFF')
    const query = (sql) => (/^SELECT/.test(sql) ? client.prepare(sql).all() : client.exec(sql))
    return { query, end: () => client.close() }
  },
}
const DRIVERS = { postgres: pg, mysql: mysql2, sqlite: Sqlite }
export const DIALECTS = Object.keys(DRIVERS)

/** A tracked blog, in which each query's answer is kept as a fragment. Rows are sorted, since few queries order them fully. */
export async function startBlog(dialect, database, options) {
  const { cache } = testCache(options)
  const tracking = trackSql(cache, DRIVERS[dialect])
  const { query, end } = await CLIENTS[dialect](database)
  onTestFinished(end)
  for (const sql of SCHEMA) await query(sql)
  await query('SELECT 1')
  await tracking.ready
  const answer = async (sql) => `[${(await query(sql)).map((row) => JSON.stringify(row)).sort()}]`
  async function cached(sql) {
    let isHit = true
    const text = await cache.fragment(sql, () => {
      isHit = false
      return answer(sql)
    })
    return { text, isHit }
  }
  return { cache, query, answer, cached }
}
