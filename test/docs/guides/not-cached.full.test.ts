import express from 'express'
import pg from 'pg'
import { describe, expect, test } from 'vitest'
import { cacheRoute, responseCache } from '../../../src/index.ts'
import { trackSql } from '../../../src/sources/sql/index.ts'
import { tempFolder } from '../../support/files.ts'
import { lacks } from '../../support/requirements.ts'
import { runSample, testSamples } from '../samples.ts'
import { outcomes, runCommand, serveBelow, usePosts } from './blog.ts'

const newPosts = usePosts()

function logsAgent(req, res) {
  res.locals.logged = req.get('user-agent')
  res.send('Page')
}

describe.skipIf(lacks('postgres') || lacks('curl'))('the guide to pages that are not cached', () => {
  testSamples(
    'docs/guides/not-cached.md',
    {
      curl: async (command) => {
        const cache = responseCache()
        const { port } = await serveBelow(cache, logsAgent)

        expect(await runCommand(command.replace('-s', '-sI'), port)).toContain('detail=head')
        expect(await runCommand(command, port)).toBe('Cache-Status: pagekeep; fwd=uri-miss; stored\r\n')
        expect(await runCommand(command, port)).toContain('pagekeep; hit')
        await cache.forget('/posts/7')
        expect(await runCommand(command, port)).toContain('stored')
      },

      'cookies: {': async (code) => {
        const price = (req, res) => res.send(/currency=(\w+)/.exec(req.headers.cookie)[1])
        const site = await serveBelow((await runSample(code)).cache, price)
        const get = (cookie) => site.get('/', { cookie })
        await get('currency=EUR')

        expect(await get('currency=EUR; banner_closed=1')).toMatchObject({ text: 'EUR', outcome: 'hit' })
        expect((await get('currency=USD')).text).toBe('USD')
        expect(await get('currency=EUR; connect.sid=1')).toMatchObject({ outcome: 'bypass', reason: 'cookie' })
      },

      trackingParams: async (code) => {
        const visits = ['/', '/?ref=a', ['/', { 'user-agent': 'b' }], '/?utm_source=c', '/?page=2']
        const before = await serveBelow(responseCache(), logsAgent)
        const after = await serveBelow((await runSample(code)).cache, logsAgent)

        expect(await outcomes(before, ...visits)).toEqual(['miss', 'miss', 'miss', 'hit', 'miss'])
        expect((await before.get('/', { 'user-agent': 'c' })).cache.fwd).toBe('vary-miss')
        expect(await outcomes(after, ...visits)).toEqual(['miss', 'hit', 'hit', 'hit', 'miss'])
      },

      last_seen_at: async (code) => {
        const { pool, sql } = await newPosts()
        await sql('ALTER TABLE users ADD last_seen_at timestamptz; ALTER TABLE posts ADD views integer')
        const byline = async (_req, res) =>
          res.json((await pool.query('SELECT title, users.* FROM posts JOIN users ON users.id = user_id')).rows)
        const [plain, cache] = [responseCache(), responseCache()]
        const sites = [await serveBelow(plain, byline), await serveBelow(cache, byline)]
        const tracking = trackSql(plain, pg)
        await runSample(code, { cache, pg, trackSql })
        await pool.query('SELECT 1')
        await tracking.ready
        const visit = async () => [...(await outcomes(sites[0], '/')), ...(await outcomes(sites[1], '/'))]
        await visit()

        await pool.query('UPDATE users SET last_seen_at = now() WHERE id = 1')
        expect(await visit()).toEqual(['miss', 'hit'])
        await pool.query("UPDATE users SET name = 'New' WHERE id = 1")
        expect(await visit()).toEqual(['miss', 'miss'])
      },
    },
    ['js', 'sh'],
  )

  test('a sent file has no lifetime until its route gives it one', async () => {
    const folder = await tempFolder({ 'page.html': 'Page' })
    const send = (_req, res) => res.sendFile(folder.path('page.html'))
    const routes = express.Router()
    routes.get('/plain', send)
    routes.get('/cured', cacheRoute({ ttl: '1h' }), send)
    const site = await serveBelow(responseCache(), routes)

    expect((await site.get('/plain')).reason).toBe('no-lifetime')
    await expect.poll(() => outcomes(site, '/cured')).toEqual(['hit'])
  })
})
