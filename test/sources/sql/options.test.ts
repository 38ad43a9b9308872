import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { cacheContext, cacheRoute } from '../../../src/index.ts'
import { trackSql } from '../../../src/sources/sql/index.ts'
import { expressVersions, koaVersions, startSite, testCache } from '../../support/site.ts'
import { isFull, sized } from '../../support/size.ts'
import { barrier, nextEvent } from '../../support/time.ts'
import { watchWarnings } from '../../support/warnings.ts'
import { lacksServer, useDatabases } from './contract.ts'

const MINUTE = 60_000
const newDatabase = useDatabases()

async function startOn(framework, options, cacheOptions) {
  const database = await newDatabase('postgres')
  await database.sql(
    'ALTER TABLE posts ADD views integer DEFAULT 0, ADD publish_at timestamptz; CREATE TABLE sessions (id text)',
  )
  const pool = new pg.Pool(database.config)
  onTestFinished(() => pool.end())
  const title = async () => (await pool.query('SELECT id, title FROM posts WHERE id = 7')).rows[0].title
  const published = async (sql, params) => `[${(await pool.query(sql, params)).rows.map(({ title }) => title)}]`
  const routes = {
    '/': title,
    '/declared': [cacheRoute({ ttl: '1d' }), title],
    '/framed/:n': () => cacheContext().fragment('title', title),
    '/comments': async () => `${(await pool.query('SELECT * FROM comments')).rowCount}`,
    '/now': [cacheRoute({ ttl: '1d' }), () => published('SELECT title FROM posts WHERE publish_at <= now()')],
    '/date': () => published('SELECT title FROM posts WHERE publish_at <= $1', [new Date()]),
    '/seen': () => published('UPDATE posts SET views = views + 1 WHERE publish_at <= now() RETURNING title'),
    '/seen-by-date': () =>
      published(`UPDATE posts SET views = views + 1 WHERE publish_at <= '${new Date().toJSON()}' RETURNING title`),
    '/in-transaction': async () =>
      `${(await pool.query('BEGIN READ ONLY; SELECT title FROM posts WHERE publish_at <= now(); COMMIT'))[1].rowCount}`,
    '/stamped': async () => (await pool.query('INSERT INTO sessions VALUES (now())')) && title(),
    '/counted': async () =>
      (await Promise.all([await title(), pool.query('UPDATE posts SET views = views + 1 WHERE id = 7')]))[0],
    '/session': async () => (await pool.query("INSERT INTO sessions VALUES ('a')")) && title(),
    '/undone': async () => {
      const client = await pool.connect()
      await client.query("BEGIN; UPDATE posts SET title = 'Draft' WHERE id = 7")
      const { rows } = await client.query('SELECT id, title FROM posts WHERE id = 7')
      await client.query('ROLLBACK').finally(() => client.release())
      return rows[0].title
    },
  }
  const site = await startSite(framework, { routes, options: cacheOptions })
  const tracking = trackSql(site.cache, pg, options)
  await title()
  await tracking.ready
  const lifetime = async (path) => (await site.get(path)) && (await site.cache.get(path))?.expiresAt - site.clock.now()
  return { ...site, database, pool, tracking, lifetime }
}

const frameworks = sized([expressVersions.at(-1)], [expressVersions.at(-1), koaVersions.at(-1)])

describe.skipIf(lacksServer('postgres')).each(frameworks)('on PostgreSQL and $name', (framework) => {
  const start = (...args) => startOn(framework, ...args)

  test('maxTtl bounds pages and fragments that declare no lifetime, and clockTtl any that used the clock', async () => {
    const site = await start()
    const minutes = (paths) => Promise.all(paths.map(async (path) => (await site.lifetime(path)) / MINUTE))

    expect(await minutes(['/', '/declared', '/framed/1', '/now', '/date'])).toEqual([60, 1440, 60, 1, 1])
    await site.database.sql('UPDATE posts SET publish_at = now() WHERE id = 8')
    expect((await site.get('/now')).text).toBe('[]')
    site.clock.advance(MINUTE)
    expect((await site.get('/now')).text).toBe('[Eight]')
    expect(await minutes(['/framed/2'])).toEqual([59])
  })

  test('clockTtl holds for the rows of a statement that may write, and not for a plain write', async () => {
    const site = await start({ ignore: 'posts.views' })

    for (const path of ['/seen', '/seen-by-date', '/in-transaction'])
      expect(await site.lifetime(path), path).toBe(MINUTE)
    expect(await site.lifetime('/stamped')).toBe(60 * MINUTE)
  })

  test('clockTtl holds for a view that is read before the catalog has arrived', async () => {
    const database = await newDatabase('postgres')
    await database.sql('CREATE VIEW published AS SELECT title FROM posts WHERE now() > now()')
    const pool = new pg.Pool(database.config)
    onTestFinished(() => pool.end())
    const routes = { '/': async () => `${(await pool.query('SELECT * FROM published')).rowCount}` }
    const site = await startSite(framework, { routes })
    const tracking = trackSql(site.cache, pg)

    await site.get('/')
    await tracking.ready
    await site.get('/')

    expect((await site.cache.get('/')).expiresAt - site.clock.now()).toBe(MINUTE)
  })

  test.runIf(isFull)('a run of writes, and their repeats for replicas, reach a CDN in a few calls', async () => {
    const calls = []
    const site = await start({ replicaLag: 50 }, { cdn: { purge: ({ keys }) => calls.push(keys) } })
    await site.get('/')

    for (let id = 100; id < 130; id++) await site.pool.query("INSERT INTO posts (id, title) VALUES ($1, 'a')", [id])
    await site.pool.query("UPDATE posts SET title = 'Last' WHERE id = 7")
    await expect.poll(() => calls.flat(), { timeout: 10_000 }).toContain('pagekeep-sql:posts:row:7')
    await site.cache.close()

    expect(calls.length).toBeLessThan(15)
  })

  test('a CDN that is slow to purge is no failure of a write, and close() waits for it', async () => {
    const gate = barrier()
    const site = await start({}, { cdn: { purge: () => gate.wait() } })
    await site.get('/')

    await site.pool.query("UPDATE posts SET title = 'New' WHERE id = 7")

    expect((await site.get('/')).text).toBe('New')
    expect(site.events.error).toEqual([])
    let isClosed = false
    const closing = site.tracking.close().then(() => (isClosed = true))
    await site.get('/')
    expect(isClosed).toBe(false)
    gate.open()
    await closing
  })

  test.runIf(isFull)('under `ttl: 0` neither makes a page storable', async () => {
    const site = await start({ maxTtl: '5m' }, { ttl: 0 })

    for (const path of ['/', '/date', '/framed/1', '/framed/2'])
      expect((await site.get(path)).reason, path).toBe('no-lifetime')
    expect(await site.lifetime('/now')).toBe(MINUTE)
  })

  test('a render that writes what it read is not stored, and its reason names the column', async () => {
    const site = await start()

    expect((await site.get('/counted')).reason).toBe('own-write')
    expect((await site.get('/undone')).reason).toBe('own-write')
    expect(site.events.skip.map(({ note }) => note)).toEqual(['posts.views', 'posts.title'])
    expect([(await site.get('/session')).outcome, (await site.get('/session')).outcome]).toEqual(['miss', 'hit'])
  })

  test('a page that goes on writing what it read draws one warning, though other pages are hits', async () => {
    const warnings = watchWarnings()
    const site = await start({}, { warnings: true })
    expect([(await site.get('/session')).outcome, (await site.get('/session')).outcome]).toEqual(['miss', 'hit'])

    await site.get('/counted')
    expect(warnings('PAGEKEEP_SQL_OWN_WRITE')).toEqual([])
    for (let visit = 0; visit < 25; visit++) await site.get('/counted')

    expect(warnings('PAGEKEEP_SQL_OWN_WRITE')).toEqual([expect.stringMatching(/posts\.views.*`ignore`/)])
  })

  test.runIf(isFull)('ignored columns and tables end no page, and other columns still do', async () => {
    const site = await start({ ignore: ['Posts.views', 'comments'] })
    const paths = ['/', '/comments', '/counted']
    const outcomes = () => Promise.all(paths.map(async (path) => (await site.get(path)).outcome))
    await outcomes()

    await site.pool.query("UPDATE posts SET views = 9; INSERT INTO comments VALUES (3, 7, 'third')")
    expect(await outcomes()).toEqual(['hit', 'hit', 'hit'])
    await site.pool.query("UPDATE posts SET views = 9, title = 'New' WHERE id = 7")
    expect(await outcomes()).toEqual(['miss', 'hit', 'miss'])
  })

  test.runIf(isFull)('changed() reports a write made elsewhere, with its cascades', async () => {
    const site = await start()
    for (const path of ['/', '/comments']) await site.get(path)
    await site.database.sql('DELETE FROM posts WHERE id = 8')

    await site.tracking.changed('sessions')
    expect((await site.get('/comments')).text).toBe('2')
    await site.tracking.changed('posts')
    expect((await site.get('/comments')).text).toBe('1')
    await expect(site.tracking.changed(7)).rejects.toThrow('changed() takes table names')
  })

  test.runIf(isFull)('replicaLag clears again what was rendered from a replica that was behind', async () => {
    const site = await start({ replicaLag: '1s' })
    await site.pool.query("UPDATE posts SET title = 'Seven' WHERE id = 7")
    const again = nextEvent(site.cache, 'cleared')
    await site.get('/')
    // As a replica catches up: no tracked write makes this change.
    await site.database.sql("UPDATE posts SET title = 'New' WHERE id = 7")

    await again
    expect((await site.get('/')).text).toBe('New')
  })

  test.runIf(isFull)("its tags reach the CDN and entries(), and are apart from the app's", async () => {
    const purged = []
    const site = await start({}, { cdn: { header: 'Surrogate-Key', purge: ({ keys }) => purged.push(...keys) } })
    const keys = (await site.get('/')).headers['surrogate-key'].split(' ')
    expect((await site.cache.get('/')).tags).toEqual(['pagekeep-sql:posts:row:7'])

    await site.cache.invalidate('posts:7', 'posts:*')
    expect((await site.get('/')).outcome).toBe('hit')
    expect(keys.filter((key) => purged.includes(key))).toEqual([])
    await site.pool.query("UPDATE posts SET title = 'New' WHERE id = 7")
    expect(keys.filter((key) => purged.includes(key))).toEqual(['pagekeep-sql:posts:row:7'])
  })
})

test('anything but a driver is refused by name, and without its password', () => {
  const { cache } = testCache()

  expect(() => trackSql(cache, new Map([['password', 'secret']]))).toThrow(
    /takes the module pg, .* got an instance of Map$/,
  )
  expect(() => trackSql(cache, 'pg')).toThrow('import the driver and pass that')
  expect(() => trackSql(pg, cache)).toThrow('the result of responseCache() as its first argument')
  expect(() => trackSql(cache, pg, { ignore: 'a, b' })).toThrow('option "ignore" of trackSql()')
})
