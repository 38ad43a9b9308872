import { mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { cacheContext } from '../../../src/index.ts'
import { internalsOf } from '../../../src/internals.ts'
import { trackSql, triggerSql } from '../../../src/sources/sql/index.ts'
import { staticFiles } from '../../../src/tools/static/index.ts'
import { watchDebug } from '../../support/debug.ts'
import { madeUpSource } from '../../support/made-up-source.ts'
import { expressVersions, koaVersions, numbered, startSite, testCache } from '../../support/site.ts'
import { stores, useBackings } from '../../support/stores.ts'
import { barrier, nextEvent } from '../../support/time.ts'
import { watchWarnings } from '../../support/warnings.ts'
import { startAdmin } from '../../tools/admin/site.ts'
import { lacksServer, useDatabases } from './contract.ts'

const newDatabase = useDatabases()
const [express, koa] = [expressVersions.at(-1), koaVersions.at(-1)]
const SET_TITLE = "UPDATE settings SET title = 'New'"
const PATIENT = { timeout: 5000 }

/** An app that keeps `settings` in memory. `POST /run` runs `site.action`. */
async function start(framework, tracked, options) {
  const database = await newDatabase('postgres')
  await database.sql(`CREATE TABLE settings (title text, seen integer, user_id integer REFERENCES users ON DELETE CASCADE);
    CREATE TABLE jobs (id integer); INSERT INTO users VALUES (3, 'Cy'); INSERT INTO settings VALUES ('Old', 0, 3)`)
  if (tracked?.listen) await database.sql(triggerSql())
  const pool = new pg.Pool(database.config)
  onTestFinished(() => pool.end())
  let title
  const reload = async () => {
    title = (await pool.query('SELECT title FROM settings')).rows[0].title
  }
  const routes = {
    '/': () => title,
    '/framed/:n': () => cacheContext().fragment('title', () => title),
    '/posts/:id': async ({ request }) =>
      (await pool.query('SELECT id, title FROM posts WHERE id = $1', [request.params.id])).rows[0].title,
    '/slugs': async () =>
      `${(await pool.query('SELECT id, slug FROM posts WHERE user_id = 2')).rows.map(({ slug }) => slug)}`,
    '/run': async (visit) => `${await site.action(visit)}`,
  }
  const requested = []
  const above = [framework.hook(({ req }) => void requested.push(req.url))]
  const site = await startSite(framework, { routes, options, above })
  const tracking = trackSql(site.cache, pg, { ...tracked, listen: tracked?.listen && database.url })
  await reload()
  await pool.query('SELECT * FROM jobs')
  await tracking.ready
  const cleared = []
  site.cache.on('cleared', (event) => cleared.push(event))
  const run = (action, method = 'POST') => Object.assign(site, { action }).request('/run', { method })
  const outcomes = (...paths) => Promise.all(paths.map(async (path) => (await site.get(path)).outcome))
  const wipes = () => cleared.filter(({ all }) => all).length
  return Object.assign(site, { database, pool, tracking, reload, run, outcomes, cleared, wipes, requested })
}

for (const row of stores.slice(0, 2)) {
  describe.skipIf(row.skip || lacksServer('postgres'))(`on ${row.name}`, () => {
    const newBacking = useBackings(row)

    describe.each([express, koa])('and $name', (framework) => {
      test('everyPage invalidates pages and fragments in every process, and again when the response ends', async () => {
        const backing = newBacking()
        const site = await start(framework, { everyPage: 'settings' }, { store: backing.open() })
        const other = await startSite(framework, { options: { store: backing.open() }, routes: { '/other': numbered } })
        const { store } = internalsOf(site.cache, 'test').core
        await site.outcomes('/', '/framed/1')
        await other.get('/other')
        const { epoch } = await store.stamp()
        await site.pool.query("UPDATE posts SET title = 'New' WHERE id = 7")
        expect(await site.outcomes('/', '/framed/1')).toEqual(['hit', 'hit'])

        const gate = barrier()
        const saved = site.run(async () => {
          await site.pool.query(SET_TITLE)
          await site.pool.query(SET_TITLE)
          await gate.wait()
          await site.reload()
        })
        await gate.reached
        expect(await site.cache.hasFragment('title')).toBe(false)
        expect((await other.get('/other')).text).toBe('render 2')
        for (const path of ['/', '/framed/1'])
          expect(await site.get(path)).toMatchObject({ outcome: 'miss', text: 'Old' })
        gate.open()
        await saved

        for (const path of ['/', '/framed/1', '/framed/2']) expect((await site.get(path)).text, path).toBe('New')
        expect(site.wipes()).toBe(3)
        expect((await store.stamp()).epoch).toBe(epoch)
      })

      test('soft serves the old page once, but not after a change of schema', async () => {
        const site = await start(framework, { soft: true }, { store: newBacking().open(), staleWhileRevalidate: '1m' })
        await site.outcomes('/posts/7', '/slugs')

        await site.pool.query("UPDATE posts SET title = 'New' WHERE id = 7")
        const rendered = nextEvent(site.cache, 'store')
        expect((await site.get('/posts/7')).text).toBe('Seven')
        await rendered
        expect((await site.get('/posts/7')).text).toBe('New')

        await site.pool.query("ALTER TABLE posts ALTER title TYPE text USING 'Altered'")
        expect((await site.get('/posts/7')).text).toBe('Altered')
      })

      test('writes that come close together share one rewarming, of the pages that they reach', async () => {
        const site = await start(framework, { rewarm: true }, { store: newBacking().open() })
        await site.outcomes('/', '/posts/7', '/posts/8', '/slugs')
        const rendered = nextEvent(site.cache, 'store', ({ background }) => background)

        for (const title of ['a', 'b', 'c']) await site.pool.query('UPDATE posts SET title = $1 WHERE id = 7', [title])
        await rendered

        expect(await site.get('/posts/7')).toMatchObject({ outcome: 'hit', text: 'c' })
        // One request in the background, and the one just above. Only its narrow tags spare `/slugs`.
        expect(site.requested.slice(4)).toEqual(['/posts/7', '/posts/7'])
      })
    })

    test('the admin page says that a write invalidated every page, in the writing process and in another', async () => {
      const backing = newBacking()
      const here = await startAdmin(express, { options: { store: backing.open() } })
      const there = await startAdmin(koa, { options: { store: backing.open() } })
      await here.visit('/posts/1')
      await there.visit('/posts/2')

      await madeUpSource(here.cache, { everyPage: ['settings'] }).write('settings')

      expect(JSON.stringify(await here.explain('/posts/1'))).toMatch(/write to settings, which invalidated every page/)
      expect(JSON.stringify(await there.explain('/posts/2'))).toMatch(/`everyPage`, which invalidated every page/)
    })
  })
}

describe.skipIf(lacksServer('postgres'))('everyPage', () => {
  test.each([
    { name: 'a cascade', write: (site) => site.pool.query('DELETE FROM users WHERE id = 3') },
    { name: 'changed()', write: (site) => site.tracking.changed('settings') },
    { name: 'changed() with no table', write: (site) => site.tracking.changed() },
    { name: 'dynamic SQL', write: (site) => site.pool.query("DO $$ BEGIN EXECUTE 'SEL' || 'ECT 1'; END $$") },
    { name: 'a qualified name', everyPage: 'Public.Settings', write: (site) => site.pool.query(SET_TITLE) },
    { name: 'a column', everyPage: 'settings.title', write: (site) => site.pool.query(SET_TITLE) },
  ])('holds for $name, and close() does not leave the second invalidation out', async ({ everyPage, write }) => {
    const site = await start(express, { everyPage: everyPage ?? ['settings'] })
    await site.get('/')

    await write(site)
    expect(await site.outcomes('/')).toEqual(['miss'])
    await site.tracking.close()
    expect(await site.outcomes('/')).toEqual(['miss'])
  })

  test('holds for a write that `listen` hears, and again after a second', async () => {
    const site = await start(express, { everyPage: ['settings'], listen: true })
    await nextEvent(site.cache, 'cleared')
    await site.get('/')
    const before = site.wipes()

    await site.database.sql(SET_TITLE)
    await expect.poll(site.wipes, PATIENT).toBe(before + 1)
    expect((await site.get('/')).outcome).toBe('miss')
    await site.reload()
    await expect.poll(site.wipes, PATIENT).toBe(before + 2)
    expect((await site.get('/')).text).toBe('New')
  })

  test('waits for a handler whose visitor has left', async () => {
    const site = await start(express, { everyPage: ['settings'] })
    const gate = barrier()
    site
      .run(async ({ res }) => {
        await site.pool.query(SET_TITLE)
        await new Promise((resolve) => res.once('close', resolve).destroy())
        await gate.wait()
        await site.reload()
      })
      .catch(() => {})
    await gate.reached
    expect((await site.get('/')).text).toBe('Old')
    gate.open()

    await expect.poll(async () => (await site.get('/')).text, PATIENT).toBe('New')
  })

  test('purges the whole CDN, removes static files and says so in debug output', async () => {
    const lines = watchDebug()
    const purges = []
    const site = await start(express, { everyPage: ['settings'] }, { cdn: { purge: (event) => purges.push(event) } })
    const dir = mkdtempSync(join(tmpdir(), 'pagekeep-'))
    const files = staticFiles(site.cache, { dir })
    onTestFinished(() => files.close().then(() => rmSync(dir, { recursive: true, force: true })))
    const pages = () => readdirSync(dir, { recursive: true }).filter((file) => file.endsWith('=.html'))
    await site.outcomes('/')
    await expect.poll(() => pages().length, PATIENT).toBe(1)

    await site.pool.query(SET_TITLE)

    expect(pages()).toEqual([])
    await expect.poll(() => purges[0]).toMatchObject({ all: true, keys: [], urls: [] })
    expect(lines).toContain('invalidation: a write to settings, which invalidated every page')
  })

  test('with soft and rewarm, pages are rendered once, after the app has reloaded its copy', async () => {
    const site = await start(koa, { everyPage: ['settings'], soft: true, rewarm: true }, { staleWhileRevalidate: '1m' })
    await site.get('/')
    const rendered = nextEvent(site.cache, 'store')

    await site.pool.query(SET_TITLE)
    await site.reload()
    await rendered

    expect(site.cleared.map(({ all, soft }) => all && soft)).toEqual([true, true])
    expect(await site.get('/')).toMatchObject({ outcome: 'hit', text: 'New' })
  })

  test('`ignore` comes first, and a table in both draws a warning', async () => {
    const warnings = watchWarnings()
    const tracked = { everyPage: ['settings', 'jobs'], ignore: ['settings.seen', 'public.jobs'] }
    const site = await start(express, tracked, { warnings: true })
    await site.get('/')

    await site.pool.query('UPDATE settings SET seen = 1; INSERT INTO jobs VALUES (1)')

    expect(await site.outcomes('/')).toEqual(['hit'])
    expect(warnings('PAGEKEEP_NO_EFFECT')).toEqual([expect.stringMatching(/everyPage.*jobs.*`ignore`/)])
  })

  test('a render that writes to such a table says why it is not stored', async () => {
    const site = await start(express, { everyPage: ['settings'] })
    expect((await site.run(() => site.pool.query(SET_TITLE), 'GET')).reason).toBe('own-write')
  })

  test.each([
    { everyPage: undefined, expected: [expect.stringMatching(/everyPage: \[.settings.\].*guess/)] },
    { everyPage: [], expected: [] },
  ])(
    'as $everyPage, a table with rows at start-up that a POST writes is named or not',
    async ({ everyPage, expected }) => {
      const warnings = watchWarnings()
      const site = await start(koa, { everyPage }, { warnings: true })
      await site.run(() => site.pool.query(SET_TITLE), 'GET')
      await site.pool.query(`${SET_TITLE}; SELECT * FROM posts`)
      await site.pool.query('SELECT * FROM posts')
      await site.run(() => site.pool.query("INSERT INTO jobs VALUES (1); UPDATE posts SET title = 'New'"))
      expect(warnings('PAGEKEEP_EVERY_PAGE')).toEqual([])

      for (let times = 0; times < 2; times++) await site.run(() => site.pool.query(SET_TITLE))

      expect(warnings('PAGEKEEP_EVERY_PAGE')).toEqual(expected)
    },
  )
})

test("a background render's write starts no rewarming", async () => {
  const swap = (read, written) => async () => `${source.read(read)} ${await source.write(written)}`
  const site = await startSite(express, {
    routes: { '/a': swap('a', 'b'), '/b': swap('b', 'a'), '/c': () => `${source.read('c')}` },
  })
  const source = madeUpSource(site.cache, { rewarm: true })
  const rewarmed = (url) => nextEvent(site.cache, 'store', (event) => event.background && event.url === url)
  await site.get('/c')
  await site.get('/a')
  await Promise.all([rewarmed('/a'), site.get('/b')])

  // A rewarming that /a had asked for would come no later than these.
  for (let times = 0; times < 2; times++) await Promise.all([rewarmed('/c'), source.write('c')])

  expect([site.renders('/a'), site.renders('/b')]).toEqual([2, 1])
})

test.each([{ everyPage: 'a, b' }, { everyPage: true }, { soft: 'yes' }, { rewarm: 1 }])(
  '%o is refused by name',
  (options) => {
    expect(() => trackSql(testCache().cache, pg, options)).toThrow(`option "${Object.keys(options)[0]}" of trackSql()`)
  },
)
