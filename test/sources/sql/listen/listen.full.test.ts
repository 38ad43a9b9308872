import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import mysql2 from 'mysql2'
import pg from 'pg'
import postgres from 'postgres'
import { describe, expect, onTestFinished, test } from 'vitest'
import { cacheContext } from '../../../../src/index.ts'
import { trackSql, triggerSql } from '../../../../src/sources/sql/index.ts'
import { startPgbouncer } from '../../../support/pgbouncer.ts'
import { lacks } from '../../../support/requirements.ts'
import { expressVersions, koaVersions, startSite, testCache } from '../../../support/site.ts'
import { barrier } from '../../../support/time.ts'
import { watchWarnings } from '../../../support/warnings.ts'
import { lacksServer, useDatabases } from '../contract.ts'
import { startProxy } from './proxy.ts'

const PATIENT = { timeout: 10_000 }

function instance(config) {
  const sql = postgres({ ...config, max: 1 })
  onTestFinished(() => sql.end({ timeout: 0 }))
  return sql
}

const clients = [
  {
    name: 'pg',
    framework: expressVersions.at(-1),
    open(config, other) {
      const pool = new pg.Pool({ ...config, max: 1 })
      onTestFinished(() => pool.end())
      return { driver: pg, listen: other ?? config, query: async (...args) => (await pool.query(...args)).rows }
    },
  },
  {
    name: 'postgres',
    framework: koaVersions.at(-1),
    open(config, other) {
      const sql = instance(config)
      return { driver: sql, listen: other ? instance(other) : config, query: async (...args) => sql.unsafe(...args) }
    },
  },
]

const PAGES = ['/posts', '/titles', '/plain', '/posts/7', '/posts/8', '/comments/7', '/comments/8']

describe.skipIf(lacksServer('postgres'))('listen', () => {
  const newDatabase = useDatabases()

  async function start(client, { mode, pooled, ignore, cdn, hasTriggers = true } = {}) {
    const database = await newDatabase('postgres')
    await database.sql(`ALTER TABLE posts ADD views int DEFAULT 0; CREATE VIEW titles AS SELECT title FROM posts;
      ${hasTriggers ? triggerSql() : ''}`)
    const proxy = mode && (await startProxy(database.config, mode))
    const through = (poolMode) => poolMode && startPgbouncer(database.config, poolMode)
    // With or without a cache, postgres.js hangs in transaction mode if it prepares or pipelines statements.
    const plain = pooled?.queries === 'transaction' && { prepare: false, max_pipeline: 1 }
    const queried = { ...database.config, ...(await through(pooled?.queries)), ...plain }
    const listened = pooled ? ((await through(pooled.listen)) ?? database.config) : proxy?.config
    const { driver, listen, query } = client.open(queried, listened)
    const show = async (...args) => (await query(...args)).map((row) => row.title ?? row.body).join()
    const post = ({ request }) => show('SELECT * FROM posts WHERE id = $1', [request.params.id])
    const routes = {
      '/plain': () => 'plain',
      '/posts': () => show('SELECT * FROM posts ORDER BY id'),
      '/titles': () => show('SELECT * FROM titles ORDER BY title'),
      '/early': () => show('SELECT * FROM early'),
      '/posts/:id': post,
      '/framed/:id': (visit) => cacheContext().fragment('post', () => post(visit)),
      '/comments/:id': ({ request }) =>
        show('SELECT * FROM comments WHERE post_id = $1 ORDER BY id', [request.params.id]),
    }
    const site = await startSite(client.framework, { options: { warnings: !hasTriggers, cdn }, routes })
    const tracking = trackSql(site.cache, driver, { listen, ignore })
    onTestFinished(() => tracking.close())
    await query('SELECT * FROM posts')
    const rendered = async () => {
      const responses = await Promise.all(PAGES.map(async (path) => [path, await site.get(path)]))
      return Object.fromEntries(
        responses.filter(([, each]) => each.outcome !== 'hit').map(([path, { text }]) => [path, text]),
      )
    }
    const fill = () => expect.poll(rendered, PATIENT).toEqual({})
    /** The pages that a write ends. Notifications keep their order, so a later one shows that it has been heard. */
    const after = async (write) => {
      await fill()
      const tags = []
      const note = (event) => tags.push(...(event.tags ?? []))
      site.cache.on('cleared', note)
      await write()
      await database.sql(`NOTIFY pagekeep, '{"v": 1, "table": "marker", "op": "INSERT"}'`)
      await expect.poll(() => tags, { interval: 10, timeout: 1000 }).toContain('pagekeep-sql:marker')
      site.cache.off('cleared', note)
      return rendered()
    }
    return { ...site, psql: database.sql, proxy, tracking, query, fill, after }
  }

  test('writes are heard, and other pages served, while a CDN has yet to purge', async () => {
    const gate = barrier()
    const { psql, get, fill } = await start(clients[0], { cdn: { purge: () => gate.wait() } })
    onTestFinished(() => gate.open())

    for (const title of ['New', 'Newer']) {
      await fill()
      await psql(`UPDATE posts SET title = '${title}' WHERE id = 7`)
      await expect.poll(async () => (await get('/posts/7')).text, PATIENT).toBe(title)
    }
    await fill()
  })

  describe.each(clients)('with $name on $framework.name', (client) => {
    test('a write from psql ends the pages that showed it, and no others', async () => {
      const { after, psql, query, tracking, events } = await start(client, { ignore: ['posts.views', 'users'] })
      await tracking.ready

      for (const [write, title] of [
        [psql, 'New'],
        [query, 'Own'],
      ]) {
        expect(await after(() => write(`UPDATE posts SET title = '${title}', views = views + 1 WHERE id = 7`))).toEqual(
          {
            '/posts': `${title},Eight`,
            '/titles': `Eight,${title}`,
            '/posts/7': title,
          },
        )
        expect(await after(() => write('UPDATE posts SET views = views + 1'))).toEqual({})
      }
      expect(await after(() => psql("INSERT INTO comments VALUES (3, 7, 'third')"))).toEqual({
        '/comments/7': 'first,third',
      })
      expect(events.error).toEqual([])
    })

    test('a write through a partitioned table ends the pages of its partitions', async () => {
      const { psql, get, tracking, after, query } = await start(client)
      await query(`CREATE TABLE events (id int, title text) PARTITION BY RANGE (id);
        CREATE TABLE early PARTITION OF events DEFAULT; INSERT INTO events VALUES (0, 'Zero')`)
      await psql(triggerSql())
      await query('SELECT * FROM early')
      await tracking.ready
      await expect.poll(async () => (await get('/early')).outcome).toBe('hit')

      expect(await after(() => psql("INSERT INTO events VALUES (1, 'One')"))).toEqual({})
      expect((await get('/early')).text).toBe('Zero,One')
    })

    test('a lost connection serves nothing stale, and is opened again', async () => {
      const { proxy, psql, get, fill, events } = await start(client, { mode: 'open' })
      await fill()
      await get('/framed/7?1')
      proxy.mode = 'down'
      proxy.cut()
      await expect.poll(() => events.error.map(messageOf).join()).toContain('not listening')
      await psql("UPDATE posts SET title = 'Unheard'")

      expect(await get('/posts/7')).toMatchObject({ outcome: 'miss', text: 'Unheard' })
      expect(events.miss.at(-1).reason).toBe('not-listening')
      expect((await get('/framed/7?2')).text).toBe('Unheard')
      expect((await get('/plain')).outcome).toBe('hit')

      proxy.mode = 'open'
      await expect.poll(async () => (await get('/posts/7')).outcome, PATIENT).toBe('hit')
      expect((await get('/posts/8')).text).toBe('Unheard')
    })

    test('a stalled connection is not trusted', async () => {
      const { proxy, psql, get, fill, events } = await start(client, { mode: 'open' })
      await fill()
      proxy.mode = 'stalled'
      await psql("UPDATE posts SET title = 'Unheard'")

      await expect.poll(async () => (await get('/posts/7')).text, { timeout: 2000 }).toBe('Unheard')
      expect(events.error).toEqual([])
      await expect.poll(() => JSON.stringify(events.error.map(messageOf)), PATIENT).toContain('a heartbeat took')
      proxy.mode = 'open'
      // Only its driver can close the connection of an instance of postgres.
      if (client.name === 'postgres') proxy.cut()
      await expect.poll(async () => (await get('/posts/7')).outcome, PATIENT).toBe('hit')
      expect((await get('/posts/8')).text).toBe('Unheard')
    })
  })

  describe.skipIf(lacks('pgbouncer')).each(clients)('with $name behind PgBouncer', (client) => {
    test('listening in transaction mode is reported, and close() resolves ready', async () => {
      const { tracking, get, events } = await start(client, { pooled: { listen: 'transaction' } })
      const { ready } = tracking

      await expect.poll(() => events.error.map(messageOf).join(), PATIENT).toContain('PgBouncer')
      expect([(await get('/posts')).outcome, (await get('/posts')).outcome]).toEqual(['miss', 'miss'])
      expect(await Promise.race([ready, 'waiting'])).toBe('waiting')
      await tracking.close()
      await ready
    })

    test.each([{ queries: 'transaction' }, { queries: 'session', listen: 'session' }])('%j works', async (pooled) => {
      const { after, psql, query, events, tracking } = await start(client, { pooled })
      await tracking.ready

      for (const [write, title] of [
        [psql, 'New'],
        [query, 'Own'],
      ]) {
        const rendered = await after(() => write(`UPDATE posts SET title = '${title}' WHERE id = 7`))
        expect(rendered).toEqual({ '/posts': `${title},Eight`, '/titles': `Eight,${title}`, '/posts/7': title })
      }
      expect(events.error).toEqual([])
    })
  })

  test('warns when there are no triggers, and a strange payload clears every table', async () => {
    const warnings = watchWarnings()
    const { after, psql } = await start(clients[0], { hasTriggers: false })

    expect(Object.keys(await after(() => psql("NOTIFY pagekeep, 'what'")))).toEqual(
      PAGES.filter((path) => path !== '/plain'),
    )
    expect(warnings('PAGEKEEP_SQL_NO_TRIGGERS')).toHaveLength(1)
  })

  test('a worker that has finished ends by itself', async () => {
    const { url } = await newDatabase('postgres')
    const script = `
      import pg from 'pg'
      import { responseCache } from './dist/index.js'
      import { trackSql } from './dist/sources/sql/index.js'
      await trackSql(responseCache(), pg, { listen: process.argv[1] }).ready
      console.log('listening')`
    const args = ['--input-type=module', '-e', script, url]

    expect((await promisify(execFile)(process.execPath, args, PATIENT)).stdout).toBe('listening\n')
  })

  test('refuses what it cannot listen with', () => {
    const { cache } = testCache()
    const listen = 'postgres://127.0.0.1:2/blog'

    expect(() => trackSql(cache, mysql2, { listen })).toThrow('needs PostgreSQL, through pg or postgres; got mysql2')
    expect(() => trackSql(cache, instance({ host: '127.0.0.1', port: 1 }), { listen })).toThrow('listen: postgres(url)')
  })
})

const messageOf = (event) => (event.error ?? event).message
