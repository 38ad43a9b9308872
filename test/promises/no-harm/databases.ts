import { setTimeout as sleep } from 'node:timers/promises'
import mysql2 from 'mysql2/promise'
import pg from 'pg'
import { trackMongo } from '../../../src/sources/mongodb/index.ts'
import { trackSql } from '../../../src/sources/sql/index.ts'
import { requireInstalled } from '../../sources/mongodb/installed/versions.ts'
import { startMariadb } from '../../support/mariadb.ts'
import { startMongodb } from '../../support/mongodb.ts'
import { startPostgres } from '../../support/postgres.ts'
import { lacks } from '../../support/requirements.ts'

/*
 * A row is a kind of database: `start()` gives its server, and `track(cache)` tracks its driver. `open(server, size)` makes
 * a new database, and gives a pool of that size for a user who may have no more connections than that:
 *
 *   steps   What the app does, by the names in `STEPS`, and `read` and `migrate`. Each takes a record's id and a number,
 *           and gives what the app learns. All but `migrate` touch that record alone, so their order decides nothing.
 *   dump    All the data, read past the pool.
 *   close
 */

export const STEPS = ['insert', 'update', 'remove', 'commit', 'rollBack']

const SCHEMA = `
  CREATE TABLE notes (id integer PRIMARY KEY, total integer);
  CREATE TABLE posts (id integer PRIMARY KEY, total integer);
  CREATE TABLE users (id integer PRIMARY KEY, total integer);
  CREATE VIEW all_users AS SELECT id FROM users;
  CREATE VIEW all_posts AS SELECT id FROM posts;
  INSERT INTO posts VALUES (1, 0);`

let users = 0

/** `query(on, sql)` gives rows or a count of them, and `take()` gives one of the pool's connections. */
function sqlWorkload({ sql }, pool, take, query) {
  async function inTransaction(end, work) {
    const connection = await take()
    try {
      await query(connection, 'BEGIN')
      const result = await work((text) => query(connection, text))
      await query(connection, end)
      return result
    } catch (error) {
      await query(connection, 'ROLLBACK')
      throw error
    } finally {
      connection.release()
    }
  }
  const add = (id, value) => `UPDATE notes SET total = total + ${value} WHERE id = ${id}`
  const select = (id) => `SELECT total FROM notes WHERE id = ${id}`
  const addAndRead = (id, value) => async (run) => [await run(add(id, value)), await run(select(id))]
  return {
    steps: {
      read: (id) => query(pool, select(id)),
      insert: (id, value) => query(pool, `INSERT INTO notes VALUES (${id}, ${value})`),
      update: (id, value) => query(pool, add(id, value)),
      remove: (id) => query(pool, `DELETE FROM notes WHERE id = ${id}`),
      commit: (id, value) => inTransaction('COMMIT', addAndRead(id, value)),
      rollBack: (id, value) => inTransaction('ROLLBACK', addAndRead(id, value)),
      migrate: (id, value) =>
        inTransaction('COMMIT', async (run) => {
          await run(`ALTER TABLE posts ADD COLUMN added${id} integer`)
          await run(`UPDATE posts SET added${id} = ${value}`)
          // Whoever reads the catalog meanwhile has time to take one table's lock and wait for the other's.
          await sleep(50)
          return run(`ALTER TABLE users ADD COLUMN added${id} integer`)
        }),
    },
    dump: () => Promise.all(['notes', 'posts', 'users'].map((table) => sql(`SELECT * FROM ${table} ORDER BY id`))),
    close: () => pool.end(),
  }
}

/** MongoDB has no limit for a user, so only the pool bounds the connections. */
async function mongodbWorkload(url, size) {
  const { MongoClient } = requireInstalled('mongodb-6')
  const client = await MongoClient.connect(url, { maxPoolSize: size })
  const [notes, posts] = await Promise.all(['notes', 'posts'].map((name) => client.db().createCollection(name)))
  await posts.insertOne({ _id: 1, total: 0 })
  const add = (_id, total, options) => notes.updateOne({ _id }, { $inc: { total } }, options)
  const inTransaction = (end) => async (_id, value) => {
    const session = client.startSession()
    try {
      session.startTransaction()
      const result = [await add(_id, value, { session }), await notes.findOne({ _id }, { session })]
      await session[end]()
      return result
    } finally {
      await session.endSession()
    }
  }
  return {
    steps: {
      read: (_id) => notes.findOne({ _id }),
      insert: (_id, total) => notes.insertOne({ _id, total }),
      update: add,
      remove: (_id) => notes.deleteOne({ _id }),
      commit: inTransaction('commitTransaction'),
      rollBack: inTransaction('abortTransaction'),
      async migrate(id, value) {
        await client.db().createCollection(`all_posts${id}`, { viewOn: 'posts', pipeline: [] })
        return posts.updateMany({}, { $set: { [`added${id}`]: value } })
      },
    },
    async dump() {
      const reader = await MongoClient.connect(url)
      const all = (name) => reader.db().collection(name).find().sort({ _id: 1 }).toArray()
      return Promise.all(['notes', 'posts'].map(all)).finally(() => reader.close())
    },
    close: () => client.close(),
  }
}

export const databases = [
  {
    name: 'PostgreSQL',
    skip: lacks('postgres'),
    start: () => startPostgres({ deadlock_timeout: '100ms' }),
    track: (cache) => trackSql(cache, pg),
    async open(server, size) {
      const database = await server.createDatabase()
      const user = `app${++users}`
      await database.sql(
        `CREATE ROLE ${user} LOGIN CONNECTION LIMIT ${size}; GRANT ALL ON SCHEMA public TO ${user}; SET ROLE ${user}; ${SCHEMA}`,
      )
      const pool = new pg.Pool({ ...database.config, user, max: size })
      // `pool.query` drops its connection after any error, and the server may count that one for a moment longer.
      const query = async (on, text) => {
        const client = on === pool ? await pool.connect() : on
        const { command, rows, rowCount } = await client.query(text).finally(() => on === pool && client.release())
        return command === 'SELECT' ? rows : rowCount
      }
      return sqlWorkload(database, pool, () => pool.connect(), query)
    },
  },
  {
    name: 'MariaDB',
    skip: lacks('mariadbd'),
    start: () => startMariadb({ transaction_isolation: 'READ-COMMITTED' }),
    track: (cache) => trackSql(cache, mysql2),
    async open(server, size) {
      const database = await server.createDatabase()
      const user = `app${++users}`
      await database.sql(
        `CREATE USER ${user} WITH MAX_USER_CONNECTIONS ${size}; GRANT ALL ON ${database.config.database}.* TO ${user}; ${SCHEMA}`,
      )
      const pool = mysql2.createPool({ ...database.config, user, connectionLimit: size })
      const query = async (on, text) => {
        const [result] = await on.query(text)
        return Array.isArray(result) ? result : result.affectedRows
      }
      return sqlWorkload(database, pool, () => pool.getConnection(), query)
    },
  },
  {
    name: 'MongoDB',
    skip: lacks('mongod'),
    start: () => startMongodb(),
    track: (cache) => trackMongo(cache, requireInstalled('mongodb-6')),
    open: (server, size) => mongodbWorkload(server.createDatabase().url, size),
  },
]
