import express from 'express'
import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { responseCache } from '../../../src/index.ts'
import { trackSql } from '../../../src/sources/sql/index.ts'
import { listen } from '../../support/http.ts'
import { lacks } from '../../support/requirements.ts'
import { runSample, testSamples } from '../samples.ts'
import { outcomes, serveBelow, usePosts } from './blog.ts'

const newPosts = usePosts()

async function newDatabase() {
  const database = await newPosts()
  await database.sql(`CREATE TABLE settings (title text); INSERT INTO settings VALUES ('Old');
    CREATE TABLE permissions (field text); INSERT INTO permissions VALUES ('slug'), ('title')`)
  return database
}

/** One handler for every path, which sends `max-age=0` and keeps its settings in memory. */
async function productOn({ pool, titleOf }) {
  const load = async () => (await pool.query('SELECT title FROM settings')).rows[0].title
  let title = await load()
  return express()
    .post('/settings', async (_req, res) => {
      await pool.query("UPDATE settings SET title = 'New'")
      title = await load()
      res.end()
    })
    .use(async (_req, res) => res.set('Cache-Control', 'public, max-age=0').send(`${title}: ${await titleOf(7)}`))
}

/** An API that checks tokens itself too. `tokens` holds their ids by Authorization header. */
function newApi() {
  const tokens = new Map(Object.entries({ 'Bearer a': 1, 'Bearer b': 2 }))
  function product(req, res) {
    const id = tokens.get(req.get('authorization'))
    return id ? res.send(`For ${id}`) : res.sendStatus(401)
  }
  return { tokens, product }
}

const withToken = (site, token) => site.get('/api/posts', { authorization: `Bearer ${token}` })
const fill = (site, path) => expect.poll(async () => (await site.get(path)).outcome).toBe('hit')

describe.skipIf(lacks('postgres'))('the guide to products', () => {
  testSamples('docs/guides/products.md', {
    startProduct: async (code) => {
      const database = await newDatabase()
      async function start(program) {
        const { app, cache } = await runSample(program, { startProduct: () => productOn(database) })
        onTestFinished(() => cache.close())
        return listen(app)
      }
      const trial = await start(code)
      await expect.poll(async () => (await trial.get('/blog/a')).reason).toBe('shadow')

      const site = await start(code.replace('shadow: true,', ''))
      for (const path of ['/', '/blog/a']) await fill(site, path)
      for (const path of ['/admin', '/blog/preview/a']) expect(await outcomes(site, path, path)).not.toContain('hit')
      await site.request('/settings', { method: 'POST' })

      expect((await site.get('/blog/a')).text).toBe('New: Seven')
    },

    verifyToken: async (code) => {
      const [app, { tokens, product }] = [express(), newApi()]
      const { cache } = await runSample(code, { app, product, findValidTokenId: async (header) => tokens.get(header) })
      onTestFinished(() => cache.close())
      const site = await listen(app)
      await withToken(site, 'a')

      expect(await withToken(site, 'a')).toMatchObject({ text: 'For 1', outcome: 'hit' })
      expect((await withToken(site, 'b')).text).toBe('For 2')
      expect((await site.get('/api/posts')).status).toBe(401)
      tokens.delete('Bearer a')
      expect((await withToken(site, 'a')).status).toBe(401)
    },

    'revalidate: true': async (code) => {
      const { pool } = await newDatabase()
      const cache = responseCache()
      await runSample(code, { cache, pg, trackSql })
      const list = async (_req, res) =>
        res.json((await pool.query('SELECT title FROM posts WHERE id < 9 ORDER BY id')).rows)
      const site = await serveBelow(cache, list)
      await fill(site, '/')

      let id = 100
      await expect
        .poll(async () => {
          await pool.query("INSERT INTO posts (id, title) VALUES ($1, 'Draft')", [id++])
          return (await site.get('/')).reason
        })
        .toBe('revalidated')
      await pool.query("UPDATE posts SET title = 'New' WHERE id = 7")
      expect((await site.get('/')).text).toContain('New')
    },
  })

  test.each([
    [[], { slug: 's7', title: 'Seven' }],
    [['permissions'], { slug: 's7' }],
  ])(
    'with everyPage: %j, a permission that is read above the cache and then withdrawn leaves %j',
    async (everyPage, shown) => {
      const { pool } = await newDatabase()
      const cache = responseCache()
      onTestFinished(() => cache.close())
      const tracking = trackSql(cache, pg, { everyPage })
      await pool.query('SELECT 1')
      await tracking.ready
      async function loadPermissions(req, _res, next) {
        req.fields = (await pool.query('SELECT field FROM permissions')).rows.map(({ field }) => field)
        next()
      }
      async function showPost({ fields }, res) {
        const [post] = (await pool.query('SELECT * FROM posts WHERE id = 7')).rows
        res.json(Object.fromEntries(fields.map((field) => [field, post[field]])))
      }
      const site = await listen(express().use(loadPermissions, cache, showPost))
      await fill(site, '/')

      await pool.query("DELETE FROM permissions WHERE field = 'title'")

      expect(JSON.parse((await site.get('/')).text)).toEqual(shown)
    },
  )

  test('a revoked token goes on working if `user` returns the unverified header', async () => {
    const { tokens, product } = newApi()
    const site = await serveBelow(responseCache({ user: (req) => req.get('authorization') }), product)
    await withToken(site, 'a')

    tokens.delete('Bearer a')

    expect(await withToken(site, 'a')).toMatchObject({ status: 200, outcome: 'hit' })
  })
})
