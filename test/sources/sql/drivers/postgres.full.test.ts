import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import postgres from 'postgres'
import postgres3 from 'postgres3'
import { describe, expect, onTestFinished, test } from 'vitest'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { testCache } from '../../../support/site.ts'
import { describeTracking, lacksServer, useDatabases } from '../contract.ts'
import { expectHeld, startTitles } from './pg-site.ts'
import { postgresClient, tagged } from './postgres-clients.ts'

describeTracking([postgresClient('postgres', postgres, tagged), postgresClient('postgres 3', postgres3, tagged)])

const read = (sql, id) => sql`SELECT id, title, user_id FROM posts WHERE id = ${id}`
const write = (sql) => sql`UPDATE posts SET ${sql({ title: 'New' })} WHERE id = ${7}`
const byTemplate = async (sql, id) => (await read(sql, id))[0].title

describe.skipIf(lacksServer('postgres'))('postgres, in its own ways,', () => {
  const newDatabase = useDatabases()

  function open({ url }, options) {
    const sql = postgres(url, { max: 1, ...options })
    onTestFinished(() => sql.end({ timeout: 0 }))
    return sql
  }

  async function start(titleOf = byTemplate, options = {}) {
    const database = await newDatabase('postgres')
    const sql = open(database, options)
    const site = await startTitles(
      sql,
      () => sql`SELECT 1`,
      (id) => titleOf(sql, id),
    )
    await site.fill()
    return { site, sql, database }
  }

  const hideIds = { value: (value, { name }) => (name === 'id' ? value + 100 : value) }
  test.for([
    ['unsafe', 'hit', async (sql, id) => (await sql.unsafe('SELECT * FROM posts WHERE id = $1', [id]))[0].title],
    ['values', 'hit', async (sql, id) => (await read(sql, id).values())[0][1]],
    ['begin', 'hit', (sql, id) => sql.begin((inner) => byTemplate(inner, id))],
    ['renamed columns', 'hit', byTemplate, { transform: postgres.camel }],
    ['changed values', 'hit', byTemplate, { transform: hideIds }],
    [
      'parsers for one query',
      undefined,
      async (sql, id) =>
        (await sql`SELECT * FROM posts WHERE slug = ${`s${id}`}`.parsers({ 23: (text) => +text + 100 }))[0].title,
    ],
    [
      'no transform',
      'hit',
      async (sql, id) => (await read(sql, id).transform(false))[0].title,
      { transform: postgres.camel },
    ],
    ['raw', 'hit', async (sql, id) => String((await read(sql, id).raw())[0][1])],
    [
      'forEach',
      'hit',
      (sql, id) => new Promise((resolve) => read(sql, id).forEach(({ title }) => void resolve(title))),
    ],
    [
      'a cursor',
      'hit',
      async (sql, id) => {
        let text = ''
        for await (const [{ title }] of read(sql, id).cursor()) text += title
        return text
      },
    ],
    [
      'COPY',
      undefined,
      (sql, id) =>
        sql.begin(async (inner) => {
          const stream = await inner.unsafe(`COPY (SELECT title FROM posts WHERE id = ${id}) TO STDOUT`).readable()
          return (await stream.toArray()).join('').trim()
        }),
    ],
  ])('sees a read through %s', async ([, other, titleOf, options]) => {
    const { site, sql } = await start(titleOf, options)
    await write(sql)
    expect([await site.titles(), site.events.error]).toEqual([['New', other ?? 'Eight'], []])
  })

  const TEXT = "UPDATE posts SET title = 'New' WHERE id = 7"
  test.for([
    ['a template', write],
    ['a savepoint', (sql) => sql.begin((inner) => inner.savepoint(write))],
    ['a string that fails after its COMMIT', (sql) => sql.unsafe(`BEGIN; ${TEXT}; COMMIT; SELECT 1/0`).catch(String)],
    [
      'a reserved connection',
      async (sql) => {
        const reserved = await sql.reserve()
        for (const text of ['BEGIN', TEXT, 'COMMIT']) await reserved.unsafe(text)
        reserved.release()
      },
    ],
    [
      'a file',
      (sql) => {
        const folder = mkdtempSync(join(tmpdir(), 'pagekeep-'))
        onTestFinished(() => rmSync(folder, { recursive: true }))
        writeFileSync(join(folder, 'write.sql'), `SELECT 1; ${TEXT}`)
        return sql.file(join(folder, 'write.sql'))
      },
    ],
    ['a batch', (sql) => sql.batch([read(sql, 8), write(sql)])],
    [
      'a connection that is then lost',
      (sql) => sql.unsafe(`BEGIN; ${TEXT}; COMMIT; SELECT pg_terminate_backend(pg_backend_pid())`).catch(String),
    ],
  ])('holds the end of a write through %s', async ([, run]) => {
    const { site, sql } = await start()
    await expectHeld(() => run(sql))
    expect((await site.titles())[0]).toBe('New')
  })

  test('holds the end of a COPY into a table', async () => {
    const { site, sql } = await start(async (sql) => String((await sql`SELECT count(*) FROM posts`)[0].count))
    await expectHeld(async () =>
      pipeline(Readable.from(['9\ts9\tNine\t1\n']), await sql`COPY posts FROM STDIN`.writable()),
    )
    expect(await site.titles()).toEqual(['3', '3'])
  })

  test('keeps results in order behind a held write, and ends no page for a refused one', async () => {
    const { site, sql } = await start()
    await expect(sql`UPDATE posts SET slug = 's8' WHERE id = 7`).rejects.toMatchObject({ code: '23505' })
    await expect(sql`UPDATE posts SET slug = ${undefined}`).rejects.toMatchObject({ code: 'UNDEFINED_VALUE' })
    expect(await site.titles()).toEqual(['hit', 'hit'])
    const order = []
    await expectHeld(() =>
      Promise.all([write(sql), read(sql, 7)].map((each) => each.then(({ command }) => order.push(command)))),
    )
    expect(order).toEqual(['UPDATE', 'SELECT'])
  })

  const never = () => new AbortController().signal
  test.for([
    ['a query', (sql) => read(sql, 7)],
    ['begin', (sql) => sql.begin((inner) => read(inner, 7))],
    ['begin with a mode and a signal', (sql) => sql.begin('read only', (inner) => read(inner, 7)).signal(never())],
    ['reserve', (sql) => sql.reserve()],
  ])('keeps no page that could not get a connection for %s', async ([, ask]) => {
    let titleOf = byTemplate
    const { site, sql } = await start((...args) => titleOf(...args))
    titleOf = () => ask(sql).catch(({ code }) => code)
    const reserved = await sql.reserve()
    sql.options.queue_timeout = 0.02
    expect(await site.get('/9')).toMatchObject({ text: 'QUEUE_TIMEOUT', reason: 'query-failed' })
    reserved.release()
  })

  test("keeps a page whose transaction ended with the app's own error", async () => {
    const { site, sql } = await start((sql, id) =>
      sql.begin(async (inner) => Promise.reject(await byTemplate(inner, id))).catch(String),
    )
    await write(sql)
    expect(await site.titles()).toEqual(['New', 'hit'])
  })

  test('lets an instance that it was not given end every page, and says so', async () => {
    const { site, database } = await start()
    await write(open(database))
    expect(await site.titles()).toEqual(['New', 'Eight'])
    expect(site.events.error).not.toEqual([])
  })

  test("leaves the app's listen alone, and keeps no connection of its own", async () => {
    const { site, sql } = await start()
    const heard = []
    await sql.listen('news', (text) => heard.push(text))
    await sql.notify('news', 'hello')
    await expect.poll(() => heard).toEqual(['hello'])
    await expect.poll(() => sql`SELECT pid FROM pg_stat_activity WHERE datname = current_database()`).toHaveLength(2)
    expect(site.events.error).toEqual([])
  })

  test('restores the driver', async () => {
    const sql = open(await newDatabase('postgres'))
    const methods = () =>
      [sql, Object.getPrototypeOf(sql`SELECT 1`)].map(Object.getOwnPropertyDescriptors).map(Object.entries)
    const before = methods()
    const tracking = trackSql(testCache().cache, sql)
    await sql`SELECT 1`
    await tracking.ready
    expect(methods()).not.toEqual(before)
    await tracking.close()
    expect(methods()).toEqual(before)
  })
})
