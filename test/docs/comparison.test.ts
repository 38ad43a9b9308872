import apicache from 'apicache'
import express from 'express'
import Koa from 'koa'
import cash from 'koa-cash'
import { describe, expect, onTestFinished, test } from 'vitest'
import { responseCache } from '../../src/index.ts'
import { listen } from '../support/http.ts'
import { barrier } from '../support/time.ts'

/* The rows of the README's comparison, on each library's defaults. */

const CROWD = 20

/** `arrived` is called once a request has met the cache, and has either gone on to `render` or been held back. */
function onExpress(middleware, render, arrived) {
  return express()
    .use((_req, _res, next) => {
      next()
      arrived()
    })
    .use(middleware)
    .use(async (req, res) => res.send(await render(req, res)))
}

const libraries = {
  pagekeep(render, arrived) {
    const cache = responseCache()
    onTestFinished(() => cache.close())
    return { app: onExpress(cache, render, arrived), purge: (url) => cache.forget(url) }
  },
  apicache(render, arrived) {
    const cache = apicache.newInstance({})
    onTestFinished(() => void cache.clear())
    return { app: onExpress(cache.middleware('1 hour'), render, arrived), purge: (url) => cache.clear(url) }
  },
  'koa-cash'(render, arrived) {
    const pages = new Map()
    const app = new Koa().use(cash({ get: (key) => pages.get(key), set: (key, page) => pages.set(key, page) }))
    app.use(async (ctx) => {
      const isServed = await ctx.cashed()
      arrived()
      if (!isServed) ctx.body = await render(ctx.req, ctx.res)
    })
    return { app: app.callback(), purge: (url) => pages.delete(url) }
  },
}

describe.for([
  ['pagekeep', { bobSees: 'bob', afterPurge: 'new', renders: 1 }],
  ['apicache', { bobSees: 'ann', afterPurge: 'old', renders: CROWD }],
  ['koa-cash', { bobSees: 'ann', afterPurge: 'old', renders: CROWD }],
])('%s', ([name, expected]) => {
  async function start(render, arrived = () => {}) {
    const { app, purge } = libraries[name](render, arrived)
    return { ...(await listen(app)), purge }
  }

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

    expect((await site.get('/post')).text).toBe(expected.afterPurge)
  })

  test('a crowd on a cold page', async () => {
    const gate = barrier()
    let [arrivals, renders] = [0, 0]
    const site = await start(
      async () => {
        renders++
        await gate.wait()
        return 'page'
      },
      () => ++arrivals === CROWD && gate.open(),
    )

    await Promise.all(Array.from({ length: CROWD }, () => site.get('/')))

    expect(renders).toBe(expected.renders)
  })
})
