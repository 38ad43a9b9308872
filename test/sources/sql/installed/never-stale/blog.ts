import Sqlite from 'better-sqlite3'
import mysql from 'mysql2/promise'
import pg from 'pg'
import { numbered, SCHEMA } from '../../contract.ts'

/* A small blog: its pages, the writes that are made to it, and a pool for each database. */

const [POSTS, USERS] = [10, 3]
/** Two transactions may be open while a page is read. */
const POOL_SIZE = 3

export function randomFrom(seed) {
  let [state, count] = [seed, 100]
  const below = (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return Math.floor((state / 2 ** 32) * limit)
  }
  return { upTo: (limit) => 1 + below(limit), pick: (list) => list[below(list.length)], fresh: () => ++count }
}

const LOG = 'INSERT INTO renames (name) VALUES (NEW.name)'
const TRIGGER = 'CREATE TRIGGER renamed AFTER UPDATE ON users FOR EACH ROW'
const triggers = {
  postgres: [
    `CREATE FUNCTION log_rename() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${LOG}; RETURN NEW; END $$`,
    `${TRIGGER} EXECUTE FUNCTION log_rename()`,
  ],
  mysql: [`${TRIGGER} ${LOG}`],
  sqlite: [`${TRIGGER} BEGIN ${LOG}; END`],
}

export const setUp = (dialect) => [
  ...(dialect === 'sqlite' ? SCHEMA : []),
  "INSERT INTO users VALUES (3, 'Cy')",
  `INSERT INTO posts VALUES ${[1, 2, 3, 4, 5].map((id) => `(${id}, 's${id}', 'Post ${id}', ${1 + (id % USERS)})`)}`,
  'CREATE TABLE settings (name varchar(100))',
  'CREATE TABLE renames (name varchar(100))',
  'CREATE VIEW bylines AS SELECT p.id, p.title, u.name FROM posts p JOIN users u ON u.id = p.user_id',
  ...triggers[dialect],
]

const showing = (sql) => async (query, key) => JSON.stringify(await query(sql, sql.includes('?') ? [key] : []))

/** By the first part of the path. The second is the key. */
export const pages = {
  async post(query, id) {
    const [post] = await query('SELECT * FROM posts WHERE id = ?', [id])
    return JSON.stringify(post ? [post, await query('SELECT * FROM users WHERE id = ?', [post.user_id])] : null)
  },
  slug: showing('SELECT * FROM posts WHERE slug = ?'),
  user: showing('SELECT * FROM users WHERE id = ?'),
  comments: showing('SELECT * FROM comments WHERE post_id = ? ORDER BY id'),
  author: showing('SELECT id, title FROM posts WHERE user_id = ? ORDER BY id'),
  pair: showing('SELECT * FROM posts WHERE id IN (?, 1) ORDER BY id'),
  byline: showing('SELECT * FROM bylines WHERE id = ?'),
  counts: showing('SELECT id, (SELECT count(*) FROM comments c WHERE c.post_id = p.id) AS n FROM posts p ORDER BY id'),
  renames: showing('SELECT count(*) AS n FROM renames'),
}

export function anyPath({ upTo, pick }) {
  const [id, user] = [upTo(POSTS), upTo(USERS)]
  return pick([
    ...[`/post/${id}`, `/post/${id}`, `/post/0${id}`, `/slug/s${id}`, `/comments/${id}`, `/comments/${id}`],
    ...[`/user/${user}`, `/author/${user}`, `/pair/${id}`, `/byline/${id}`, pick(['/counts/all', '/renames/all'])],
  ])
}

const UPSERT = {
  postgres: 'ON CONFLICT (id) DO UPDATE SET title = excluded.title',
  mysql: 'ON DUPLICATE KEY UPDATE title = VALUES(title)',
  sqlite: 'ON CONFLICT (id) DO UPDATE SET title = excluded.title',
}

/** A statement, its values, and the pages that it is most likely to change. The database refuses some of them. */
function anyStatement({ upTo, pick, fresh }, dialect) {
  const [id, other, user, n] = [upTo(POSTS), upTo(POSTS), upTo(USERS), fresh()]
  const spelt = (key) => pick([key, String(key), `0${key}`])
  const [text, post, comments] = [`text ${n}`, [`/post/${id}`, `/slug/s${id}`], [`/comments/${id}`]]
  const insert = 'INSERT INTO posts (id, slug, title, user_id) VALUES (?, ?, ?, ?)'
  const often = [
    ['UPDATE posts SET title = ? WHERE id = ?', [text, spelt(id)], post],
    ['INSERT INTO comments (id, post_id, body) VALUES (?, ?, ?)', [n, spelt(id), text], comments],
    [insert, [id, `s${id}`, text, user], post],
  ]
  const [sql, params, paths] = pick([
    ...[often, often, often, often].flat(),
    ['DELETE FROM posts WHERE id = ?', [spelt(id)], [...post, ...comments]],
    ['DELETE FROM posts WHERE id = ?', [id], [...post, ...comments]],
    ['UPDATE users SET name = ? WHERE id = ?', [text, spelt(user)], [`/user/${user}`, '/renames/all']],
    ['UPDATE posts SET user_id = ? WHERE id IN (?, ?)', [user, id, other], [...post, `/author/${user}`]],
    ['UPDATE posts SET slug = ? WHERE id = ?', [`s${other}`, id], [...post, `/slug/s${other}`]],
    ['UPDATE posts SET title = ? WHERE slug = ?', [text, `s${id}`], post],
    [`UPDATE posts SET title = '${text}' WHERE id = ${id} OR id = ${other}`, [], post],
    ['UPDATE comments SET post_id = ? WHERE post_id = ?', [id, other], [...comments, `/comments/${other}`]],
    ['DELETE FROM comments WHERE post_id = ?', [id], comments],
    [`${insert} ${UPSERT[dialect]}`, [id, `s${id}`, text, user], post],
  ])
  return { sql, params, paths }
}

/** `work(pool, read)` makes the write. Pages are read while a transaction is open, and so get what was there before it. */
export function anyWrite(random, dialect) {
  const [first, second] = [anyStatement(random, dialect), anyStatement(random, dialect)]
  const send = (query, { sql, params }) => query(sql, params)
  const ending = random.pick(['none', 'none', 'none', 'COMMIT', 'COMMIT', 'savepoint', 'ROLLBACK'])
  if (ending === 'none')
    return { sql: [first], paths: first.paths, work: (pool) => pool.write((query) => send(query, first)) }
  const paths = [...first.paths, ...second.paths]
  const transaction = async (query, read) => {
    await query('BEGIN', [])
    try {
      await send(query, first)
      if (ending === 'savepoint') await query('SAVEPOINT part', [])
      await send(query, second)
      if (ending === 'savepoint') await query('ROLLBACK TO SAVEPOINT part', [])
      await read(paths)
    } catch (error) {
      await query('ROLLBACK', [])
      throw error
    }
    await query(ending === 'ROLLBACK' ? ending : 'COMMIT', [])
  }
  return { sql: [first, second, ending], paths, work: (pool, read) => pool.write((query) => transaction(query, read)) }
}

const LEVELS = ['READ UNCOMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE']

/** The statements that open a transaction, by its isolation level. */
export const openings = {
  postgres: Object.fromEntries(LEVELS.map((level) => [level, [`BEGIN ISOLATION LEVEL ${level}`]])),
  mysql: {
    ...Object.fromEntries(LEVELS.map((level) => [level, [`SET TRANSACTION ISOLATION LEVEL ${level}`, 'BEGIN']])),
    'autocommit=0': ['SET autocommit = 0'],
  },
  sqlite: { 'a WAL snapshot': ['BEGIN'] },
}

function onServer(driver, [pool, own, spare], take, on) {
  return {
    driver,
    query: on(pool),
    direct: on(own),
    spare: on(spare),
    async write(work) {
      const connection = await take()
      return work(on(connection)).finally(() => connection.release())
    },
    close: () => Promise.all([pool.end(), own.end(), spare.end()]),
  }
}

/**
 * `query` goes through the app's pool, `direct` through a connection that the app never has, and `write` holds one. `spare` is
 * one more connection of the app's, for a transaction that a request is rendered in.
 */
export const pools = {
  postgres({ config }) {
    const all = [POOL_SIZE, 1, 1].map((max) => new pg.Pool({ ...config, max, options: '-c deadlock_timeout=20' }))
    const on = (target) => async (sql, params) => (await target.query(numbered(sql), params)).rows
    return onServer(pg, all, () => all[0].connect(), on)
  },
  mysql({ config }) {
    const all = [POOL_SIZE, 1, 1].map((connectionLimit) => mysql.createPool({ ...config, connectionLimit }))
    const on = (target) => async (sql, params) => (await target[params.length ? 'execute' : 'query'](sql, params))[0]
    return onServer(mysql, all, () => all[0].getConnection(), on)
  },
  sqlite({ file }) {
    const connections = Array.from({ length: 4 }, () => new Sqlite(file))
    for (const each of connections) each.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF')
    const [query, direct, spare, writer] = connections.map((connection) => async (sql, params) => {
      const statement = connection.prepare(sql)
      return statement.reader ? statement.all(...params) : statement.run(...params)
    })
    // SQLite has one writer at a time.
    let last = Promise.resolve()
    const write = (work) => {
      const done = last.then(() => work(writer))
      last = done.catch(() => {})
      return done
    }
    return { driver: Sqlite, query, direct, spare, write, close: () => connections.map((each) => each.close()) }
  },
}
