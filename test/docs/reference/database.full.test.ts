import { createRequire } from 'node:module'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import pg from 'pg'
import { describe, expect, onTestFinished, vi } from 'vitest'
import { trackSql, triggerSql } from '../../../src/sources/sql/index.ts'
import { redisStore } from '../../../src/stores/redis/index.ts'
import { lacksServer, useDatabases } from '../../sources/sql/contract.ts'
import { generatedClient } from '../../sources/sql/installed/prisma/client.js'
import { ownRedis } from '../../stores/redis/sites.ts'
import { listen } from '../../support/http.ts'
import { lacks } from '../../support/requirements.ts'
import { frameworks, startSite } from '../../support/site.ts'
import { runSample, testSamples } from '../samples.ts'
import { setEnv } from './set-up.ts'

const newDatabase = useDatabases()

async function useDatabase() {
  const database = await newDatabase('postgres')
  setEnv('DATABASE_URL', database.url)
  return database
}

const outcomes = async (site) => [(await site.get('/posts/7')).outcome, (await site.get('/posts/8')).outcome]

/** Until the catalog has been read a page depends on every table, so pages are stored again once it has. */
async function fill(site, cache) {
  await vi.waitFor(async () => {
    await cache.clear()
    await outcomes(site)
    expect((await Readable.from(cache.entries()).toArray()).flatMap(({ tags }) => tags)).toContain(
      'pagekeep-sql:posts:row:7',
    )
    expect(await outcomes(site)).toEqual(['hit', 'hit'])
  }, 15_000)
}

async function startBlog(store) {
  const database = await useDatabase()
  const pool = new pg.Pool(database.config)
  onTestFinished(() => pool.end())
  const show = async ({ request }) =>
    (await pool.query('SELECT * FROM posts WHERE id = $1', [request.params.id])).rows[0].title
  const site = await startSite(frameworks[1], { options: { store }, routes: { '/posts/:id': show } })
  return { ...site, database, pool, scope: { cache: site.cache, pg, pool, trackSql } }
}

async function expectToHearOfPsql(site) {
  await fill(site, site.cache)

  await site.database.sql("UPDATE posts SET title = 'New' WHERE id = 7")

  await expect.poll(async () => (await site.get('/posts/7')).text).toBe('New')
  await expect.poll(async () => (await site.get('/posts/8')).outcome).toBe('hit')
  expect(site.events.store.at(-1).tags).toEqual(['pagekeep-sql:posts:row:7'])
}

describe.skipIf(lacksServer('postgres') || lacks('redis-server'))('on PostgreSQL', () => {
  testSamples('docs/reference/database.md', {
    async 'app.post('(code) {
      await useDatabase()
      const { app, cache, pool } = await runSample(code)
      onTestFinished(() => Promise.all([cache.close(), pool.end()]))
      const site = await listen(app)
      await fill(site, cache)

      const headers = { 'content-type': 'application/json' }
      await site.request('/posts/7', { method: 'POST', headers, body: '{"title":"New"}' })

      expect(await outcomes(site)).toEqual(['miss', 'hit'])
      expect((await site.get('/posts/7')).text).toContain('New')
    },

    async 'ignore:'(code) {
      const site = await startBlog()
      await site.database.sql('ALTER TABLE posts ADD views integer')
      await runSample(code, site.scope)
      await fill(site, site.cache)

      await site.pool.query('UPDATE posts SET views = 1 WHERE id = 7')

      expect(await outcomes(site)).toEqual(['hit', 'hit'])
      expect(Number((await site.get('/posts/7')).cache.ttl)).toBe(6 * 3600)
    },

    async 'everyPage:'(code) {
      const site = await startBlog()
      await site.database.sql('CREATE TABLE settings (title text)')
      await runSample(code, site.scope)
      await fill(site, site.cache)

      await site.pool.query("INSERT INTO settings VALUES ('New')")

      expect(await outcomes(site)).toEqual(['miss', 'miss'])
    },

    async 'rewarm:'(code) {
      const site = await startBlog()
      await runSample(code, site.scope)
      await fill(site, site.cache)

      await site.pool.query("UPDATE posts SET title = 'New' WHERE id = 7")

      await expect.poll(async () => (await site.cache.get('/posts/7'))?.body.toString(), { timeout: 5000 }).toBe('New')
    },

    async 'redisStore('(code) {
      const { url } = await ownRedis()
      const site = await startBlog(redisStore({ url, timeout: '10s' }))
      setEnv('REDIS_URL', url)
      const tracking = trackSql(site.cache, pg)
      await fill(site, site.cache)
      // The site would otherwise see the write itself, since the two share this process's driver.
      await tracking.close()

      await runSample(code)

      await expect.poll(async () => (await site.get('/posts/7')).text).toBe('Published')
    },

    async 'new PrismaPg('(code) {
      await useDatabase()
      const installed = createRequire(join(import.meta.dirname, '../../sources/sql/installed/package.json'))
      const show = async ({ request }) =>
        (await prisma.post.findUnique({ where: { id: Number(request.params.id) } })).title
      const site = await startSite(frameworks[1], { routes: { '/posts/:id': show } })
      const { PrismaClient } = installed(generatedClient())
      const { PrismaPg } = installed('@prisma/adapter-pg')
      const scope = { cache: site.cache, trackSql, pg: installed('pg'), PrismaClient, PrismaPg }
      const { prisma } = await runSample(code, scope)
      onTestFinished(() => prisma.$disconnect())
      await fill(site, site.cache)

      await prisma.post.update({ where: { id: 7 }, data: { title: 'New' } })

      expect(await outcomes(site)).toEqual(['miss', 'hit'])
    },

    async 'tracking.changed('(code) {
      const site = await startBlog()
      const tracking = trackSql(site.cache, pg)
      await fill(site, site.cache)
      await tracking.close()

      await runSample(code, site.scope)

      expect(await outcomes(site)).toEqual(['miss', 'miss'])
    },

    async 'triggerSql()'(code) {
      const site = await startBlog()

      await runSample(code, site.scope)

      await trackSql(site.cache, pg, { listen: site.database.url }).ready
      await expectToHearOfPsql(site)
    },

    async 'listen:'(code) {
      const site = await startBlog()
      await site.pool.query(triggerSql())

      await runSample(code, site.scope)

      await expectToHearOfPsql(site)
    },
  })
})
