import { once } from 'node:events'
import { createRequire } from 'node:module'
import pg, * as namespace from 'pg'
import Cursor from 'pg-cursor'
import QueryStream from 'pg-query-stream'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { untracked } from '../../../../src/sources/sql/drivers/pg.ts'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { testCache } from '../../../support/site.ts'
import { describeTracking, lacksServer, useDatabases } from '../contract.ts'
import { pgClient } from './pg-clients.ts'
import { expectHeld, holdWrites, startTitles, throughOwnSocket, WRITE } from './pg-site.ts'

describeTracking([pgClient('promises', async (client, text, values) => (await client.query(text, values)).rows)])

const READ = 'SELECT id, title FROM posts WHERE id = $1'

async function withClient(pool, work) {
  const client = await pool.connect()
  return work(client).finally(() => client.release())
}

describe.skipIf(lacksServer('postgres'))('pg', () => {
  const newDatabase = useDatabases()
  const byPromise = async (pool, id) => (await pool.query(READ, [id])).rows[0].title

  async function start(read = byPromise, settings = () => ({})) {
    const database = await newDatabase('postgres')
    const pool = new pg.Pool({ ...database.config, max: 1, ...settings(database.config) })
    onTestFinished(() => pool.end())
    const site = await startTitles(
      namespace,
      () => pool.query('SELECT 1'),
      (id) => read(pool, id),
    )
    await site.fill()
    return { site, pool, database }
  }

  test.for([
    [
      'callbacks',
      'hit',
      (pool, id) =>
        new Promise((resolve) =>
          pool.connect((_error, client, release) =>
            client.query('SELECT 1', () =>
              client.query({
                text: READ,
                values: [id],
                callback(_error, { rows }) {
                  release()
                  resolve(rows[0].title)
                },
              }),
            ),
          ),
        ),
    ],
    ['arrays', 'hit', async (pool, id) => (await pool.query({ text: READ, rowMode: 'array' }, [id])).rows[0][1]],
    [
      'a statement run by its name',
      'hit',
      async (pool, id) => {
        await pool.query({ name: 'read', text: READ }, [id])
        return (await pool.query({ name: 'read' }, [id])).rows[0].title
      },
    ],
    [
      'several statements',
      'Eight',
      async (pool, id) => (await pool.query(`SELECT 1; ${READ.replace('$1', id)}`))[1].rows[0].title,
    ],
    [
      'events',
      'hit',
      (pool, id) =>
        withClient(
          pool,
          async (client) => (await once(client.query(new pg.Query(READ, [id])), 'end'))[0].rows[0].title,
        ),
    ],
    [
      'a cursor',
      'hit',
      (pool, id) => withClient(pool, async (client) => (await client.query(new Cursor(READ, [id])).read(5))[0].title),
    ],
    [
      'a stream',
      'hit',
      (pool, id) =>
        withClient(pool, async (client) => (await client.query(new QueryStream(READ, [id])).toArray())[0].title),
    ],
  ])('sees a read through %s', async ([, other, read]) => {
    const { site, pool } = await start(read)
    await pool.query(WRITE)
    expect([await site.titles(), site.events.error]).toEqual([['New', other], []])
  })

  test.for([
    ['a promise', (client) => client.query(WRITE)],
    ['events', (client) => once(client.query(new pg.Query(WRITE)), 'end')],
    ['a cursor', (client) => client.query(new Cursor(`${WRITE} RETURNING id`)).read(5)],
    [
      'a string that fails after its COMMIT',
      (client) => client.query(`BEGIN; ${WRITE}; COMMIT; SELECT 1/0`).catch(String),
    ],
  ])('holds the end of a write through %s', async ([, write]) => {
    const { site, pool } = await start()
    await withClient(pool, (client) => expectHeld(() => write(client)))
    expect((await site.titles())[0]).toBe('New')
  })

  test('lets the app use a config again, although an older pg writes into the one that it is given', async () => {
    const { pool } = await start()
    const spy = vi
      .spyOn(createRequire(import.meta.url)('pg/lib/utils.js'), 'normalizeQueryConfig')
      .mockImplementation((config, values, callback) => Object.assign(config, values && { values }, { callback }))
    onTestFinished(() => spy.mockRestore())
    class Template {
      #text = READ
      get text() {
        return this.#text
      }
    }
    await withClient(pool, async (client) => {
      for (const config of [{ name: 'read', text: READ }, new Template()]) {
        expect((await client.query(config, [7]))?.rows[0].id).toBe(7)
        expect((await client.query(config, [8]))?.rows[0].id).toBe(8)
      }
    })
  })

  test.for([
    ['a full pool', (pool) => pool.query(READ, [7])],
    ["a full pool's connect", (pool) => pool.connect()],
    ['a pool that is refused', (_pool, config) => new pg.Pool(config).query(READ, [7])],
    ['a client that is refused', (_pool, config) => new pg.Client(config).connect()],
    ['a client with a callback', (_pool, config) => new Promise((_, reject) => new pg.Client(config).connect(reject))],
  ])('keeps no page that could not get a connection from %s', async ([, ask]) => {
    let read = byPromise
    const { site, pool, database } = await start((...args) => read(...args))
    read = () => ask(pool, { ...database.config, database: 'nowhere' }).catch(() => 'sorry')
    pool.options.connectionTimeoutMillis = 20
    const response = await withClient(pool, () => site.get('/9'))
    expect(response).toMatchObject({ text: 'sorry', reason: 'query-failed' })
  })

  test('keeps results, errors and events in order behind a held write', async () => {
    const { pool } = await start()
    const gate = holdWrites()
    const order = []
    await withClient(pool, async (client) => {
      const answered = new Promise((resolve) => client.connection.once('errorMessage', resolve))
      client.query(WRITE, (_error, { rowCount }) => order.push(rowCount))
      client.query('SELECT 1/0', (error) => order.push(error.code))
      const drained = once(client, 'drain').then(() => order.push('drain'))
      await answered
      expect(order).toEqual([])
      gate.open()
      await drained
    })
    expect(order).toEqual([1, '22012', 'drain'])
  })

  test('follows savepoints, and a COMMIT that the server answers with ROLLBACK', async () => {
    const { site, pool } = await start()
    const run = async (...texts) => {
      await withClient(pool, async (client) => {
        for (const text of texts) await client.query(text).catch(String)
      })
      return site.titles()
    }
    expect(await run('BEGIN', WRITE, 'SELECT 1/0', 'COMMIT')).toEqual(['hit', 'hit'])
    expect(await run("UPDATE posts SET slug = 's8' WHERE id = 7")).toEqual(['hit', 'hit'])
    expect(await run('BEGIN', WRITE, 'SAVEPOINT a', 'SELECT 1/0', 'ROLLBACK TO a', 'COMMIT')).toEqual(['New', 'hit'])
  })

  test('clears a write that is committed after query_timeout', async () => {
    const { site, database } = await start()
    const [locker, writer] = [untracked(new pg.Client(database.config)), new pg.Client(database.config)]
    onTestFinished(() => Promise.all([locker.end(), writer.end()]))
    await Promise.all([locker.connect(), writer.connect()])
    await locker.query("BEGIN; UPDATE posts SET title = 'Locked' WHERE id = 7")
    await expect(writer.query({ text: WRITE, query_timeout: 20 })).rejects.toThrow('Query read timeout')
    await site.fill()
    await locker.query('ROLLBACK')
    await writer.query('SELECT 1')
    expect(await site.titles()).toEqual(['New', 'hit'])
  })

  test("keeps a transaction's writes past an error of the client's own", async () => {
    const { site, database } = await start()
    const writer = new pg.Client(database.config)
    onTestFinished(() => writer.end())
    await writer.connect()
    await writer.query(`BEGIN; ${WRITE}`)
    await expect(writer.query(READ, 'no list')).rejects.toThrow('must be an array')
    await site.fill()
    await writer.query('COMMIT')
    expect(await site.titles()).toEqual(['New', 'hit'])
  })

  test("gives the server's error when it ends the connection during a write", async () => {
    const { site, pool } = await start()
    const errors = []
    pool.on('error', (error) => errors.push(error))
    const text = `BEGIN; ${WRITE}; COMMIT; SELECT pg_terminate_backend(pg_backend_pid())`
    const error = await expectHeld(() => pool.query(text).catch((error) => error))
    expect([error.code, (await site.titles())[0], errors]).toEqual(['57P01', 'New', []])
  })

  test("reads the catalog through the pool's own sockets", async () => {
    const { site, pool } = await start(byPromise, throughOwnSocket)
    await pool.query(WRITE)
    expect([await site.titles(), site.events.error]).toEqual([['New', 'hit'], []])
  })

  test('follows a pipeline', async () => {
    const { site, pool } = await start(byPromise, () => ({ pipeline: true }))
    const run = (...texts) => withClient(pool, (client) => Promise.allSettled(texts.map((text) => client.query(text))))
    await run('BEGIN', WRITE, 'SELECT 1/0', 'COMMIT')
    expect(await site.titles()).toEqual(['hit', 'hit'])
    await expectHeld(() => run('SELECT 1/0', WRITE, 'BEGIN', 'ROLLBACK'))
    expect(await site.titles()).toEqual(['New', 'hit'])
  })

  test('restores the driver', async () => {
    const methods = () =>
      [pg.Client.prototype, Object.getPrototypeOf(pg.Pool.prototype)].map(Object.getOwnPropertyDescriptors)
    const before = methods().map(Object.entries)
    const tracking = trackSql(testCache().cache, pg)
    expect(methods().map(Object.entries)).not.toEqual(before)
    await tracking.close()
    expect(methods().map(Object.entries)).toEqual(before)
  })
})
