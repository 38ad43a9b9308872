import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import mariadb from 'mariadb'
import callbacks from 'mariadb/callback'
import { describe, expect, onTestFinished, test } from 'vitest'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { expressVersions, startSite, testCache } from '../../../support/site.ts'
import { stores, useBackings } from '../../../support/stores.ts'
import { lacksServer, useDatabases } from '../contract.ts'

const READ = 'SELECT id, title FROM posts WHERE id = ?'
const NAMED = { sql: 'SELECT id, title FROM posts WHERE id = :id', namedPlaceholders: true }
const SET = 'UPDATE posts SET title = ? WHERE id = ?'
const WRITE = "UPDATE posts SET title = 'New' WHERE id = 7"
const newDatabase = useDatabases()

/** A site whose page `/:id` shows what `read(clients, id)` gives. The clients are opened before the call if `isEarly`. */
async function start({ read = ({ pool }, id) => pool.query(READ, [id]), options, store, isEarly } = {}) {
  const database = await newDatabase('mysql')
  const routes = {
    '/:id': ({ request }) => read(clients, Number(request.params.id)).then(JSON.stringify, () => 'sorry'),
  }
  const site = await startSite(expressVersions.at(-1), { options: { store }, routes })
  let tracking = isEarly ? undefined : trackSql(site.cache, callbacks)
  const config = { ...database.config, ...options }
  const [pool, plain] = [mariadb.createPool({ ...config, connectionLimit: 1 }), callbacks.createConnection(config)]
  const clients = { pool, plain, connection: await mariadb.createConnection(config) }
  await Promise.all([pool.query('SELECT 1'), promisify(plain.query).call(plain, 'SELECT 1')])
  onTestFinished(() =>
    Promise.all([pool.closed || pool.end(), clients.connection.end(), promisify(plain.end).call(plain)]),
  )
  tracking ??= trackSql(site.cache, callbacks)
  await read(clients, 7)
  await tracking.ready
  const outcomes = async () => [(await site.get('/7')).outcome, (await site.get('/8')).outcome]
  await expect.poll(outcomes).toEqual(['hit', 'hit'])
  return { ...site, ...clients, outcomes }
}

async function prepared(connection, sql, use) {
  const statement = await connection.prepare(sql)
  return use(statement).finally(() => statement.close())
}

async function collect(command) {
  const rows = []
  await once(
    command.on('data', (row) => rows.push(row)),
    'end',
  )
  return rows
}

function importFile({ connection }) {
  const folder = mkdtempSync(join(tmpdir(), 'pagekeep-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  writeFileSync(join(folder, 'dump.sql'), `${WRITE};\n`)
  return connection.importFile({ file: join(folder, 'dump.sql') })
}

const refused = (promise) => expect(promise).rejects.toThrow()

describe.skipIf(lacksServer('mysql'))('mariadb', () => {
  test.each([
    ['a single value', ({ pool }, id) => pool.query(READ, id)],
    ['arrays', ({ pool }, id) => pool.execute({ sql: READ, rowsAsArray: true }, [id])],
    ['named values', ({ pool }, id) => pool.query(NAMED, { id })],
    [
      'execute without pipelining',
      ({ pool }, id) => pool.execute(READ, [id]),
      { pipelining: false, prepareCacheLength: 0 },
    ],
    ['a prepared statement', ({ connection }, id) => prepared(connection, READ, (it) => it.execute([id]))],
    ['named values, prepared', ({ connection }, id) => prepared(connection, NAMED, (it) => it.execute({ id }, NAMED))],
    ['nested tables', ({ pool }, id) => pool.query({ sql: READ, nestTables: true }, [id])],
    ['queryStream', ({ connection }, id) => connection.queryStream(READ, [id]).toArray()],
    ['executeStream', ({ connection }, id) => prepared(connection, READ, (it) => it.executeStream([id]).toArray())],
    ["the callback API's stream", ({ plain }, id) => plain.queryStream(READ, [id]).toArray()],
    ['events', ({ plain }, id) => collect(plain.query(READ, [id]))],
  ])('reads by %s', async (_name, read, options) => {
    const site = await start({ read, options })
    expect((await site.get('/7')).text).toContain('Seven')

    await site.pool.query(WRITE)

    expect(await site.outcomes()).toEqual(['miss', 'hit'])
    expect((await site.get('/7')).text).toContain('New')
    expect(site.events.error).toEqual([])
  })

  const redis = stores.find(({ name }) => name === 'Redis')
  describe.skipIf(redis.skip)('on Redis, a write is recorded before the app hears of it', () => {
    const newBacking = useBackings(redis)
    const rows = [
      ['New', 7],
      ['Other', 8],
    ]

    test.each([
      ['batch', ({ pool }) => pool.batch(SET, rows)],
      ['batch without bulk', ({ pool }) => pool.batch(SET, rows), { bulk: false }],
      ['a prepared statement', ({ connection }) => prepared(connection, SET, (it) => it.execute(rows[0]))],
      ['a stream', ({ connection }) => connection.queryStream(WRITE).toArray()],
      ['events', ({ plain }) => once(plain.query(WRITE), 'end')],
      [
        'events without pipelining',
        ({ plain }) => once([WRITE, 'DO 1'].map((sql) => plain.query(sql))[1], 'end'),
        { pipelining: false },
      ],
      ['importFile', importFile],
      [
        'a script that then fails',
        ({ pool }) => refused(pool.query(`${WRITE}; SELECT * FROM nowhere`)),
        { multipleStatements: true },
      ],
      [
        'a write after a failure',
        ({ pool }) => refused(pool.query('SELECT * FROM nowhere')).then(() => pool.query(WRITE)),
      ],
      [
        'a write with a BEGIN sent right behind it',
        ({ connection }) => Promise.all([WRITE, 'BEGIN'].map((sql) => connection.query(sql))),
      ],
      [
        'a commit() that sends nothing',
        async ({ plain }) => {
          await new Promise((resolve) => plain.query(WRITE).on('end', () => plain.commit(resolve)))
        },
      ],
    ])('%s', async (_name, write, options) => {
      const site = await start({ options, store: newBacking().open() })
      const cleared = []
      site.cache.on('cleared', ({ tags }) => cleared.push(...tags))

      await write(site)

      expect(cleared).not.toEqual([])
      expect((await site.get('/7')).text).toContain('New')
    })
  })

  test.each([
    ['reset', (connection) => connection.reset()],
    ['changeUser', (connection) => connection.changeUser()],
  ])('%s rolls back, so it ends no page', async (_name, restart) => {
    const { connection, ...site } = await start()
    await connection.beginTransaction()
    await connection.query(WRITE)
    await restart(connection)
    await connection.query('SELECT 1')
    expect(await site.outcomes()).toEqual(['hit', 'hit'])
  })

  test('connections and pools that were opened before the call are tracked', async () => {
    const site = await start({ isEarly: true })
    await promisify(site.plain.query).call(site.plain, WRITE)
    expect((await site.get('/7')).text).toContain('New')
    await site.connection.execute(SET, ['Newer', 7])
    expect((await site.get('/7')).text).toContain('Newer')
  })

  test.each([
    ['a closed pool', ({ pool }) => pool.end(), ({ pool }, id) => pool.query(READ, [id])],
    ['a closed connection', ({ connection }) => connection.end(), ({ connection }, id) => connection.query(READ, [id])],
    [
      'a statement that cannot be prepared',
      ({ pool }) => pool.query('DROP TABLE comments, posts'),
      ({ connection }, id) => prepared(connection, `${READ} -- ${id}`, (it) => it.execute([id])),
    ],
  ])('a page that met %s is not stored', async (_name, spoil, read) => {
    const site = await start({ read })
    await spoil(site)
    expect(await site.get('/9')).toMatchObject({ text: 'sorry', reason: 'query-failed' })
  })
})

test('a version before 3 is refused by name', () => {
  expect(() => trackSql(testCache().cache, { ...mariadb, version: '2.5.6' })).toThrow(/mariadb: it takes version 3/)
})
