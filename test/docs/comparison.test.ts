import koaEjs from '@koa/ejs'
import apicache from 'apicache'
import express from 'express'
import Koa from 'koa'
import cash from 'koa-cash'
import pg from 'pg'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { responseCache } from '../../src/index.ts'
import { trackSql } from '../../src/sources/sql/index.ts'
import { lacksServer, useDatabases } from '../sources/sql/contract.ts'
import { tempFolder } from '../support/files.ts'
import { listen } from '../support/http.ts'
import { isFull } from '../support/size.ts'
import { barrier } from '../support/time.ts'

/* The rows of the comparison in docs/guides/migrating.md, on each library's defaults, and what it says that the others do well. */

const CROWD = 20
const newDatabase = useDatabases()

/**
 * `render(request, res, view)` gets the framework's request, and `view(name)` renders a template from `views`. `arrived` is
 * called once a request has met the cache, and has either gone on to `render` or been held back.
 */
function onExpress(middleware, { render, arrived, views }) {
  const view = (res) => (name) =>
    new Promise((resolve, reject) =>
      res.render(`${name}.ejs`, (error, html) => (error ? reject(error) : resolve(html))),
    )
  return express()
    .set('views', views)
    .use((_req, _res, next) => {
      next()
      arrived?.()
    })
    .use(middleware)
    .use(async (req, res) => res.send(await render(req, res, view(res))))
}

const libraries = {
  pagekeep(site) {
    const cache = responseCache({ warnings: false })
    onTestFinished(() => cache.close())
    return {
      app: onExpress(cache, site),
      purge: (url) => cache.forget(url),
      track: (driver) => trackSql(cache, driver),
    }
  },
  apicache(site, options = {}) {
    const cache = apicache.newInstance(options)
    onTestFinished(() => void cache.clear())
    return { app: onExpress(cache.middleware('1 hour'), site), purge: (url) => cache.clear(url) }
  },
  'koa-cash'({ render, arrived, views }, options) {
    const pages = new Map()
    const app = new Koa()
    app.use(cash({ get: (key) => pages.get(key), set: (key, page) => pages.set(key, page), ...options }))
    if (views) koaEjs(app, { root: views, viewExt: 'ejs', layout: false, cache: false, writeResp: false })
    app.use(async (ctx) => {
      const isServed = await ctx.cashed()
      arrived?.()
      if (!isServed) ctx.body = await render(ctx, ctx.res, (name) => ctx.render(name))
    })
    return { app: app.callback(), purge: (url) => pages.delete(url) }
  },
}

async function startWith(name, site, options) {
  const { app, ...rest } = libraries[name](site, options)
  return { ...(await listen(app)), ...rest }
}

const languageOf = (request) => request.acceptsLanguages('en', 'de')

async function inTwoLanguages(site) {
  await site.get('/', { 'accept-language': 'en' })
  return site.get('/', { 'accept-language': 'de' })
}

const others = { bobSees: 'ann', afterChange: 'old', secondLanguage: 'en', renders: CROWD, saysWhy: false }

describe.for([
  ['pagekeep', { bobSees: 'bob', afterChange: 'new', secondLanguage: 'de', renders: 1, saysWhy: true }],
  ['apicache', others],
  ['koa-cash', others],
])('%s', ([name, expected]) => {
  const start = (render, more) => startWith(name, { render, ...more })

  /** The page has to be cached for this to mean anything, and a purge has to bring the change in any case. */
  async function expectAfter(change, site, render) {
    for (const _ of [1, 2]) expect((await site.get('/post')).text).toBe('old')
    expect(render).toHaveBeenCalledOnce()
    await change()
    expect((await site.get('/post')).text).toBe(expected.afterChange)
    await site.purge('/post')
    expect((await site.get('/post')).text).toBe('new')
  }

  // It starts a server, so it is left to `npm run test:full`.
  test.skipIf(!isFull || lacksServer('postgres'))('a database write', async () => {
    const render = vi.fn(async () => (await pool.query('SELECT * FROM posts WHERE id = 7')).rows[0].title)
    const site = await start(render)
    const tracking = site.track?.(pg)
    const pool = new pg.Pool((await newDatabase('postgres')).config)
    onTestFinished(() => pool.end())
    const setTitle = (title) => pool.query('UPDATE posts SET title = $1 WHERE id = 7', [title])
    await setTitle('old')
    await tracking?.ready

    await expectAfter(() => setTitle('new'), site, render)
  })

  test('an edited template', async () => {
    const folder = await tempFolder({ 'post.ejs': 'old' })
    const render = vi.fn((_request, _res, view) => view('post'))
    const site = await start(render, { views: folder.root })

    await expectAfter(() => folder.write('post.ejs', 'new'), site, render)
  })

  test('a second language, with no Vary', async () => {
    const render = vi.fn(languageOf)
    const site = await start(render)

    const second = await inTwoLanguages(site)
    const renders = render.mock.calls.length

    expect(second.text).toBe(expected.secondLanguage)
    expect(second.headers.vary ?? '').not.toMatch(/language/i)
    expect((await inTwoLanguages(site)).text).toBe(expected.secondLanguage)
    expect(render).toHaveBeenCalledTimes(renders)
  })

  test('a private page for one visitor, and then another visitor', async () => {
    const site = await start((req, res) => {
      res.setHeader('cache-control', 'private')
      return req.headers.cookie.split('=')[1]
    })

    await site.get('/', { cookie: 'session=ann' })

    expect((await site.get('/', { cookie: 'session=bob' })).text).toBe(expected.bobSees)
  })

  test('a purge during a render', async () => {
    const gate = barrier()
    let title = 'old'
    const site = await start(async () => {
      const read = title
      await gate.wait()
      return read
    })

    const slow = site.get('/post')
    await gate.reached
    title = 'new'
    await site.purge('/post')
    gate.open()
    await slow

    expect((await site.get('/post')).text).toBe(expected.afterChange)
  })

  test('a crowd on a cold page', async () => {
    const gate = barrier()
    let [arrivals, renders] = [0, 0]
    const render = async () => {
      renders++
      await gate.wait()
      return 'page'
    }
    const site = await start(render, { arrived: () => ++arrivals === CROWD && gate.open() })

    await Promise.all(Array.from({ length: CROWD }, () => site.get('/')))

    expect(renders).toBe(expected.renders)
  })

  // A 204 is one thing that all three refuse to store.
  test('a response that is not stored, beside one that is', async () => {
    const render = vi.fn(({ url }, res) => (url === '/empty' ? void Object.assign(res, { statusCode: 204 }) : 'page'))
    const site = await start(render)
    const ownHeaders = async (url) => {
      const { date, etag, 'content-length': length, ...rest } = (await site.get(url)).headers
      return Object.entries(rest).map((header) => header.join(': '))
    }

    const [stored, refused] = [await ownHeaders('/page'), await ownHeaders('/empty')]
    await Promise.all([site.get('/page'), site.get('/empty')])

    expect(render.mock.calls.map(([{ url }]) => url)).toEqual(['/page', '/empty', '/empty'])
    expect(refused.filter((header) => !stored.includes(header))).toEqual(
      expected.saysWhy ? [expect.stringMatching(/^cache-status: .*detail=status/)] : [],
    )
  })
})

test.for([
  ['apicache', { appendKey: languageOf }],
  ['koa-cash', { hash: (ctx) => ctx.url + languageOf(ctx) }],
])('%s keeps languages apart if the key has them', async ([name, options]) => {
  const site = await startWith(name, { render: languageOf }, options)

  expect((await inTwoLanguages(site)).text).toBe('de')
})

test('apicache has a debug log, and tells browsers to keep the page, which pagekeep does not', async () => {
  const log = vi.spyOn(console, 'log').mockImplementation(() => {})
  onTestFinished(() => log.mockRestore())
  const render = () => 'page'
  const [theirs, ours] = [
    await startWith('apicache', { render }, { debug: true }),
    await startWith('pagekeep', { render }),
  ]

  expect((await theirs.get('/')).headers['cache-control']).toBe('max-age=3600')
  expect((await ours.get('/')).headers['cache-control']).toBeUndefined()
  expect(log.mock.calls.flat()).toContainEqual(expect.stringContaining('adding cache entry'))
})
