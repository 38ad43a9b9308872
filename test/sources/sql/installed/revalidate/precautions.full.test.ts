import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import pg from 'pg'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { cacheContext } from '../../../../../src/index.ts'
import { internalsOf } from '../../../../../src/internals.ts'
import { Borrower } from '../../../../../src/sources/sql/borrow.ts'
import { barrier } from '../../../../support/time.ts'
import { lacksServer, numbered, useDatabases } from '../../contract.ts'
import { LIST, onMysql2, onPg, onSqlite, startPage } from './clients.ts'

const newDatabase = useDatabases()
const start = async (client, app) => startPage(client, await newDatabase(client.dialect), app)
const list = (query) => query(LIST, [100])
const reading = (sql, params) => ({ read: (query) => query(sql, params) })
const RENAME = "UPDATE posts SET title = 'New' WHERE id = 7"

function after(...statements) {
  return async (query) => {
    for (const sql of statements) await query(sql)
    const rows = await list(query)
    await query('COMMIT')
    return rows
  }
}

/** Each is a client, a page, and what comes of a write that does not change the page's rows. */
const cases = {
  'a read in a plain transaction': [onPg, { read: after('BEGIN') }, 'revalidated'],
  'a read in a plain transaction of MySQL': [onMysql2, { read: after('START TRANSACTION') }, 'revalidated'],
  'a read under SET LOCAL': [onPg, { read: after('BEGIN', "SET LOCAL app.tenant = '1'") }, 'transaction'],
  'a read after set_config': [onPg, { read: after('BEGIN', "SELECT set_config('a.b', '1', true)") }, 'transaction'],
  'a read after a write in its transaction': [
    onPg,
    { read: after('BEGIN', "UPDATE users SET name = 'Al' WHERE id = 1") },
    'transaction',
  ],
  'a date as an argument': [
    onPg,
    reading("SELECT title FROM posts WHERE id < 100 AND DATE '2020-01-02' > ?", [new Date(2019, 1)]),
    'arguments',
  ],
  'a date in the text': [
    onSqlite,
    reading("SELECT title FROM posts WHERE id < 100 AND slug > '2019-01-01'"),
    'arguments',
  ],
  'a time as a number': [onSqlite, reading('SELECT id FROM posts WHERE id < 100 AND id < ?', [1.6e12]), 'arguments'],
  'FOR UPDATE': [onMysql2, reading('SELECT title FROM posts WHERE id < 100 FOR UPDATE'), 'statement'],
  'an advisory lock': [onPg, reading('SELECT pg_try_advisory_lock(id) FROM posts WHERE id < 100'), 'statement'],
  pg_notify: [onPg, reading("SELECT pg_notify('a', title) FROM posts WHERE id < 100"), 'statement'],
  GET_LOCK: [onMysql2, reading('SELECT GET_LOCK(slug, 0) FROM posts WHERE id < 100'), 'statement'],
  SQL_CALC_FOUND_ROWS: [onMysql2, reading('SELECT SQL_CALC_FOUND_ROWS id FROM posts ORDER BY id LIMIT 1'), 'statement'],
  'a user variable': [onMysql2, reading('SELECT id, @mark FROM posts WHERE id < 100'), 'statement'],
  'row-level security': [
    onPg,
    { setUp: ['ALTER TABLE posts ENABLE ROW LEVEL SECURITY', 'CREATE POLICY own ON posts USING (user_id = 1)'] },
    'statement',
  ],
  'a plain view': [
    onPg,
    { setUp: ['CREATE VIEW early AS SELECT title FROM posts WHERE id < 100'], ...reading('SELECT * FROM early') },
    'revalidated',
  ],
  'a view that takes a lock': [
    onPg,
    {
      setUp: ['CREATE VIEW early AS SELECT pg_try_advisory_lock(id) FROM posts WHERE id < 100'],
      ...reading('SELECT * FROM early'),
    },
    'statement',
  ],
  'a fragment': [
    onSqlite,
    { read: (query) => cacheContext().fragment('list', async () => JSON.stringify(await list(query))) },
    'fragment',
  ],
  'a value that is parsed into a Map': [
    onPg,
    {
      async read(_query, { client }) {
        const types = { getTypeParser: () => (text) => new Map([['text', text]]) }
        return (await client.query({ text: numbered(LIST), values: [100], types })).rows
      },
    },
    'result',
  ],
}

test.for(Object.keys(cases))('%s', async (name, { skip }) => {
  const [client, app, outcome] = cases[name]
  skip(lacksServer(client.dialect))
  expect(await (await start(client, app)).afterDraft()).toBe(outcome)
})

describe('what else a page depends on', () => {
  test("the app's own tag", async () => {
    const site = await start(onSqlite, { read: (query) => cacheContext().tag('menu') && list(query) })
    expect(await site.afterDraft()).toBe('revalidated')
    await site.cache.clear({ tags: ['menu'] })
    await site.saveDraft()
    expect(await site.visit()).toBe('not-a-write')
  })

  test('the tag of a table that it did not read', async () => {
    const site = await start(onSqlite, { read: (query) => cacheContext().tag('pagekeep-sql:users') && list(query) })
    await site.visit()
    await site.run("UPDATE users SET name = 'Al' WHERE id = 1")
    await site.saveDraft()
    expect(await site.visit()).toBe('not-a-write')
  })

  test('a file', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'pagekeep-'))
    onTestFinished(() => rmSync(folder, { recursive: true }))
    const file = join(folder, 'menu')
    writeFileSync(file, 'old')
    const read = async (query) => [readFileSync(file, 'utf8'), await list(query)]
    const site = await start(onSqlite, { read, options: { dependsOn: [file] } })
    await expect.poll(() => site.afterDraft(), { timeout: 5000 }).toBe('revalidated')
    writeFileSync(file, 'newer')
    await site.saveDraft()
    expect(await site.visit()).toBe('miss')
    expect(site.text).toContain('newer')
  })

  test('its lifetime', async () => {
    const site = await start(onSqlite, { tracked: { maxTtl: '10s' } })
    await site.visit()
    site.clock.advance(9000)
    expect(await site.afterDraft()).toBe('revalidated')
    site.clock.advance(1001)
    await site.saveDraft()
    expect(await site.visit()).toBe('miss')
  })
})

test.for([
  ['SELECT * FROM users WHERE id < 100', 'revalidated'],
  ['SELECT u.id, u.views AS "user.views" FROM users u WHERE id < 100', 'revalidated'],
  ['SELECT p.views FROM posts p JOIN users u ON u.id = p.user_id', 'changed'],
  ['SELECT visits AS views FROM users WHERE id < 100', 'changed'],
  ['SELECT visits views FROM users WHERE id < 100', 'changed'],
])('with users.views ignored, %s', async ([sql, outcome]) => {
  const setUp = ['users ADD views', 'users ADD visits', 'posts ADD views'].map((change) => `ALTER TABLE ${change}`)
  const site = await start(onSqlite, { ...reading(sql), setUp, tracked: { ignore: 'users.views' } })
  await site.visit()
  await site.run('UPDATE users SET views = 1')
  if (outcome === 'changed')
    for (const change of ['users SET visits', 'posts SET views']) await site.run(`UPDATE ${change} = 1`)
  await site.run("INSERT INTO users (id, name) VALUES (100, 'Cy')")
  expect(await site.visit()).toBe(outcome)
})

test('a read that usually differs stops being checked', async () => {
  const site = await start(onSqlite, reading('SELECT count(*) FROM posts'))
  const outcomes = []
  for (let round = 0; round < 9; round++) outcomes.push(await site.afterDraft())
  expect(outcomes).toEqual([...Array(8).fill('changed'), 'not-worthwhile'])
})

test('the sweeper spares a page that may be revalidated', async () => {
  const site = await start(onSqlite)
  const { store } = internalsOf(site.cache, '').core
  await site.cache.put('/other', 'other')
  await site.visit()
  await site.saveDraft()
  await site.cache.forget('/other')
  const deleted = vi.spyOn(store, 'delete')
  await expect.poll(() => deleted.mock.calls.length, { timeout: 5000 }).toBeGreaterThan(0)
  expect(await site.visit()).toBe('revalidated')
})

describe.skipIf(lacksServer('postgres'))('on PostgreSQL', () => {
  /** Calls `meanwhile` after the first check's read has been answered, and before the check hears of that. */
  function duringCheck(meanwhile) {
    const { run } = Borrower.prototype
    const spy = vi.spyOn(Borrower.prototype, 'run').mockImplementationOnce(async function (...args) {
      const rows = await run.apply(this, args)
      await meanwhile()
      return rows
    })
    onTestFinished(() => spy.mockRestore())
    return spy
  }

  async function connect(config, setUp) {
    const client = new pg.Client(config)
    await client.connect()
    onTestFinished(() => client.end())
    await client.query(setUp)
    return client
  }

  test('a write during a check invalidates the page again', async () => {
    const site = await start(onPg)
    await site.visit()
    await site.saveDraft()
    duringCheck(() => site.query(RENAME))
    expect(await site.visit()).toBe('revalidated')
    expect(await site.visit()).toBe('changed')
  })

  test('a crowd shares one check', async () => {
    const site = await start(onPg)
    await site.visit()
    await site.saveDraft()
    const spy = duringCheck(() => {})
    await Promise.all([1, 2, 3].map(() => site.cache.has('/')))
    expect([spy.mock.calls.length, await site.visit()]).toEqual([1, 'hit'])
  })

  test('a check that began before a write does not answer for it', async () => {
    const site = await start(onPg)
    await site.visit()
    await site.saveDraft()
    const gate = barrier()
    duringCheck(() => gate.wait())
    const first = site.cache.has('/')
    await gate.reached
    await site.query(RENAME)
    const second = site.cache.has('/')
    await new Promise(setImmediate)
    gate.open()
    await first
    expect(await second).toBe(false)
  })

  test('the arguments are copied at the call', async () => {
    const ids = [50]
    const site = await start(onPg, {
      read(query) {
        ids[0] = 50
        return query('SELECT title FROM posts WHERE id + 0 = ANY (?)', [ids])
      },
    })
    await site.visit()
    ids[0] = 51
    await site.run("INSERT INTO posts VALUES (50, 's50', 'Fifty', 1)")
    expect(await site.visit()).toBe('changed')
  })

  test('only a connection with the same settings, and outside a transaction, is borrowed', async () => {
    const database = await newDatabase('postgres')
    const SET_UP = "SET client_min_messages TO warning; SET TIME ZONE INTERVAL '+00:00' HOUR TO MINUTE;"
    const site = await startPage(onPg, database, { setUp: [SET_UP] })
    const other = await connect(database.config, `${SET_UP} SET search_path = elsewhere, public`)
    const afterDraftInSnapshot = async () => {
      await site.visit()
      await site.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1')
      await other.query('INSERT INTO posts (id) SELECT max(id) + 100 FROM posts')
      const outcome = await site.visit()
      await site.query('ROLLBACK')
      await site.cache.clear()
      return outcome
    }
    expect(await afterDraftInSnapshot()).toBe('no-connection')
    await connect(database.config, SET_UP)
    expect(await afterDraftInSnapshot()).toBe('revalidated')
  })

  test('a slow read stops being checked', async () => {
    const database = await newDatabase('postgres')
    const joins = [...'abcdef'].map((name) => `comments ${name}`).join(', ')
    const site = await startPage(onPg, database, reading(`SELECT count(*) FROM ${joins}`))
    await site.visit()
    await site.run("INSERT INTO comments SELECT n, 7, '' FROM generate_series(3, 15) n")
    expect(await site.visit()).toMatch(/^(not-worthwhile|no-connection)$/)
    await site.run('DELETE FROM comments WHERE id > 2')
    const spy = duringCheck(() => {})
    expect([await site.visit(), spy.mock.calls.length]).toEqual(['not-worthwhile', 0])
  })
})
