import express from 'express'
import pg from 'pg'
import { describe, expect, onTestFinished, vi } from 'vitest'
import { responseCache } from '../../../src/index.ts'
import { trackSql } from '../../../src/sources/sql/index.ts'
import { listen } from '../../support/http.ts'
import { lacks } from '../../support/requirements.ts'
import { fakeClock } from '../../support/time.ts'
import { runSample, testSamples } from '../samples.ts'
import { outcomes, runCommand, serveBelow, usePosts } from './blog.ts'

const newPosts = usePosts()

describe.skipIf(lacks('postgres') || lacks('curl'))('the guide to stale pages', () => {
  testSamples(
    'docs/guides/stale.md',
    {
      curl: async (command) => {
        let price = 'Old'
        const cache = responseCache()
        const site = await serveBelow(cache, (_req, res) => res.send(price))
        await site.get('/prices', { host: 'example.com', 'x-forwarded-proto': 'https' })
        price = 'New'

        expect(await runCommand(command, site.port)).toMatch(/pagekeep; hit.*Old$/s)
        await cache.forget('/prices')
        expect(await runCommand(command, site.port)).toMatch(/New$/)
      },

      fetchPrices: async (code) => {
        let tea = 3
        const clock = fakeClock()
        const [app, cache] = [express.Router(), responseCache({ now: clock.now })]
        await runSample(code, {
          app,
          cache,
          fetchPrices: async () => tea,
          verifySignature: (_req, _res, next) => next(),
        })
        const site = await serveBelow(cache, app)
        const price = async () => (await site.get('/prices')).text
        await price()

        tea = 4
        expect(await price()).toBe('3')
        await site.request('/hooks/prices', { method: 'POST' })
        expect(await price()).toBe('4')
        tea = 5
        clock.advance(5 * 60_000)
        expect(await price()).toBe('5')
      },

      renderMenu: async (code) => {
        const { pool, titleOf } = await newPosts()
        const [app, cache] = [express(), responseCache()]
        onTestFinished(() => cache.close())
        trackSql(cache, pg)
        const renderMenu = vi.fn(() => titleOf(7))
        await runSample(code, { app, cache, renderMenu })
        const site = await listen(app.use((_req, res) => res.send(res.locals.menu)))
        expect(await outcomes(site, '/a', '/b', '/b')).toEqual(['miss', 'miss', 'hit'])
        expect(renderMenu).toHaveBeenCalledOnce()

        await pool.query("UPDATE posts SET title = 'New' WHERE id = 7")

        expect((await site.get('/b')).text).toBe('New')
      },

      expireAt: async (code) => {
        const clock = fakeClock()
        const app = express.Router()
        await runSample(code, { app, Date: clock, sale: { endsAt: new Date(clock.now() + 60_000) } })
        const site = await serveBelow(responseCache({ now: clock.now }), app)
        await site.get('/sale')
        expect(await site.get('/sale')).toMatchObject({ text: 'Half price', outcome: 'hit' })

        clock.advance(60_000)

        await site.get('/sale')
        expect(await site.get('/sale')).toMatchObject({ text: 'Full price', outcome: 'hit' })
      },

      'Something went wrong': async (code) => {
        let isDown = true
        const app = express.Router().get('/', (_req, res, next) => (isDown ? next(new Error('down')) : res.send('Tea')))
        await runSample(code, { app })
        const site = await serveBelow(responseCache(), app)
        expect(await site.get('/')).toMatchObject({ status: 500, text: 'Something went wrong' })

        isDown = false

        expect(await site.get('/')).toMatchObject({ status: 200, text: 'Tea' })
      },
    },
    ['js', 'sh'],
  )
})
