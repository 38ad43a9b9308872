import { once } from 'node:events'
import Database from 'better-sqlite3'
import Libsql from 'libsql'
import sqlite3 from 'sqlite3'
import { describe, expect, test } from 'vitest'
import { stores, useBackings } from '../../../support/stores.ts'
import { watchWarnings } from '../../../support/warnings.ts'
import { describeTracking } from '../contract.ts'
import { describeTransactions } from '../transactions.ts'
import {
  clientOf,
  connectorOf,
  READ,
  startPosts,
  synchronous,
  synchronousWays,
  testDriver,
  WRITE,
} from './sqlite-support.ts'

const call = (target, name, ...args) =>
  new Promise((resolve, reject) => target[name](...args, (error, value) => (error ? reject(error) : resolve(value))))

const better = { name: 'better-sqlite3', module: Database, open: (file) => new Database(file), ...synchronous }
const libsql = { name: 'libsql', module: Libsql, open: (file) => new Libsql(file), ...synchronous }
const callbacks = {
  name: 'sqlite3',
  module: sqlite3,
  open: (file) => new sqlite3.Database(file),
  query: (db, sql, params) => call(db, 'all', sql, params),
  exec: (db, sql) => call(db, 'exec', sql),
  async prepare(db, sql) {
    const statement = db.prepare(sql)
    await call(statement, 'reset')
    const finalize = () => call(statement, 'finalize')
    return Object.assign((...params) => call(statement, 'all', ...params), { finalize })
  },
}

describeTracking([better, libsql, callbacks].map(clientOf))
describeTransactions([better, libsql, callbacks].map(connectorOf))

describe('libsql', () => {
  testDriver(libsql, {
    ...synchronousWays,
    reads: [
      // `get` adds how long it took to the row.
      ['get', (db, id) => db.prepare(READ).get(id).title],
      ...synchronousWays.reads.filter(([name]) => name !== 'get'),
      ['raw, as @libsql/client does', (db, id) => db.prepare(READ).raw(true).all([id])],
    ],
    writes: [...synchronousWays.writes, ['transaction()', (db) => db.transaction(() => db.exec(WRITE))()]],
    statementsKeepText: false,
  })

  test('a statement from before the call counts as writing every table, and draws a warning', async () => {
    const warnings = watchWarnings()
    const site = await startPosts(libsql, { warnings: true, early: (db) => libsql.prepare(db, WRITE) })
    await site.fill()
    site.before()
    expect((await site.get('/7')).text).toContain('New')
    expect(warnings('PAGEKEEP_SQL_EARLY_STATEMENT')).toHaveLength(1)
  })
})

describe('better-sqlite3', () => {
  testDriver(better, {
    ...synchronousWays,
    reads: [
      ...synchronousWays.reads,
      ['bind', (db, id) => db.prepare(READ).bind(id).get()],
      ['raw', (db, id) => db.prepare(READ).raw().all([id])],
      ['pluck', (db, id) => db.prepare('SELECT title FROM posts WHERE id = ?').pluck().get(id)],
      ['expand', (db, id) => db.prepare(READ).expand().get(id)],
    ],
    writes: [
      ...synchronousWays.writes,
      ['transaction()', (db) => db.transaction(db.transaction(() => db.exec(WRITE)))()],
    ],
  })

  test('transaction() ends no page when it throws, and pragma() answers as before', async () => {
    const site = await startPosts(better)
    await site.fill()
    const undone = site.db.transaction(() => {
      site.db.exec(WRITE)
      throw new Error('changed my mind')
    })
    expect(undone).toThrow('changed my mind')
    expect(site.db.pragma('foreign_keys', { simple: true })).toBe(1)
    expect(await site.outcomes()).toEqual(['hit', 'hit'])
  })

  test('a connection can be iterating when tracking begins', async () => {
    const site = await startPosts(better, { early: (db) => db.prepare('SELECT id FROM posts ORDER BY id').iterate() })
    await site.fill()
    expect([...site.before]).toEqual([{ id: 7 }, { id: 8 }])
    site.db.exec(WRITE)
    expect((await site.get('/7')).text).toContain('New')
  })

  describe.skipIf(stores[1].skip)('on Redis', () => {
    const newBacking = useBackings(stores[1])

    test("the writer's response waits until the write is recorded", async () => {
      const site = await startPosts(better, { store: newBacking().open() })
      const order = []
      site.cache.on('cleared', () => order.push('cleared'))
      site.write = () => site.db.prepare(WRITE).run().changes
      order.push((await site.get('/write')).text)
      expect(order).toEqual(['cleared', '1'])
    })
  })
})

describe('sqlite3', () => {
  const prepared = async (db, sql, name, ...args) => {
    const statement = db.prepare(sql)
    return call(statement, name, ...args).finally(() => call(statement, 'finalize'))
  }
  const each = async (db, id) => {
    const rows = []
    return [await call(db, 'each', READ, id, (_error, row) => rows.push(row)), rows]
  }
  testDriver(callbacks, {
    reads: [
      ['get', (db, id) => call(db, 'get', READ, id)],
      ['named values', (db, $id) => call(db, 'all', 'SELECT * FROM posts WHERE id = $id', { $id })],
      ['a prepared statement', (db, id) => prepared(db, READ, 'get', id)],
      ['each', each],
      ['each with one callback', (db, id) => call(db, 'each', READ, id)],
      ['map', (db, id) => call(db, 'map', READ, id)],
    ],
    writes: [
      ['run', (db) => call(db, 'run', WRITE)],
      ['get', (db) => call(db, 'get', `${WRITE} RETURNING id`)],
      ['a prepared statement', (db) => prepared(db, WRITE, 'run')],
    ],
    prototypes: () => [sqlite3.Database.prototype, sqlite3.Statement.prototype],
  })

  test('in serialize mode, a commit counts although a later transaction is rolled back', async () => {
    const { db, ...site } = await startPosts(callbacks)
    await site.fill()
    await new Promise((resolve) => db.serialize(() => db.run('BEGIN').run(WRITE).run('COMMIT').run('BEGIN', resolve)))
    await call(db, 'run', 'ROLLBACK')
    expect(await site.outcomes()).toEqual(['miss', 'hit'])
  })

  test('callbacks keep their order and their lastID', async () => {
    const { db } = await startPosts(callbacks)
    const seen = []
    const insert = db.prepare('INSERT INTO users (name) VALUES (?)')
    for (const name of ['Cy', 'Di']) {
      insert.run(name, function () {
        seen.push([this.lastID, this.changes])
      })
    }
    await call(insert, 'finalize')
    expect(seen).toEqual([
      [3, 1],
      [4, 1],
    ])
  })

  test('without a callback, an error is emitted', async () => {
    const { db } = await startPosts(callbacks)
    const insert = db.prepare("INSERT INTO users VALUES (1, 'Twin')")
    expect((await once(insert.run(), 'error'))[0].code).toBe('SQLITE_CONSTRAINT')
    await call(insert, 'finalize')
    expect((await once(db.exec('SELECT * FROM nowhere'), 'error'))[0].message).toMatch(/nowhere/)
  })
})
