import { bodyParser } from '@koa/bodyparser'
import koaCors from '@koa/cors'
import Router from '@koa/router'
import cors from 'cors'
import express from 'express'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { internalsOf } from '../../../src/internals.ts'
import { redisStore } from '../../../src/stores/redis/index.ts'
import { cacheAdmin } from '../../../src/tools/admin/index.ts'
import { freePort, listen } from '../../support/http.ts'
import { frameworks, sizedFrameworks, testCache } from '../../support/site.ts'
import { barrier } from '../../support/time.ts'
import { signedIn, startAdmin, token } from './site.ts'

const CALLS = [
  'report',
  'activity',
  'pages',
  'tags',
  'inspect',
  'explain',
  'popular',
  'clear',
  'warm',
  'audit',
  'metrics',
]

describe.each(sizedFrameworks)('$name', (framework) => {
  const isKoa = framework.family === 'koa'
  const mountAt = (app, path, admin) =>
    isKoa ? app.use(new Router().all(`${path}{/*rest}`, admin).routes()) : app.use(path, admin)

  test.each([{}, { authorization: 'Bearer wrong' }, { authorization: token }])('%j gets no data', async (headers) => {
    const site = await startAdmin(framework)
    await site.visit('/posts/secret')
    for (const name of ['', ...CALLS.map((call) => `/api/${call}`)]) {
      const { status, text } = await site.get(`/_cache${name}?token=${token}`, headers)
      expect([status, text.includes('secret')]).toEqual([401, false])
    }
    expect((await site.post('clear', { all: true }, { authorization: '' })).status).toBe(401)
    expect(await site.visit('/posts/secret')).toEqual(['hit'])
  })

  test.each([
    ['true', async (request) => request.query.as === 'admin', 200],
    ['false', () => false, 403],
    ['some object', () => ({}), 403],
    ['a throw', () => Promise.reject(new Error('no database')), 403],
  ])('authorize gives %s', async (_name, authorize, status) => {
    const site = await startAdmin(framework, { admin: { authorize } })

    expect((await site.get('/_cache?as=admin')).status).toBe(status)
    expect((await site.get('/_cache/api/report?as=admin')).status).toBe(status)
  })

  test('works under a router, below the cache, a body parser and CORS, and is never cached', async () => {
    const site = await startAdmin(framework, {
      admin: { authorize: () => true },
      mount(app, admin, cache) {
        for (const each of isKoa ? [koaCors(), bodyParser()] : [cors(), express.json()]) app.use(each)
        mountAt(app.use(cache), '/_cache', admin)
      },
    })
    for (const path of ['/_cache', '/_cache/', '/_cache/api/report', '/_cache/metrics']) {
      const { status, headers, reason } = await site.get(path, { origin: site.origin })
      expect([status, reason, headers['access-control-allow-origin']]).toEqual([200, 'opted-out', undefined])
      expect(headers['cache-control']).toContain('no-store')
    }
    await site.visit('/posts/1')

    expect(JSON.parse((await site.post('clear', { all: true })).text)).toEqual({ before: 1, cleared: 1 })
  })

  test('leaves other paths to the app', async () => {
    const site = await startAdmin(framework, { routes: { '/_cached': [() => 'app'] } })

    expect((await site.get('/_cached')).text).toBe('app')
  })

  test('reports, searches and pages', async () => {
    const site = await startAdmin(framework)
    for (const path of ['/posts/1', '/posts/1', '/posts/2', '/posts/caf%C3%A9', '/checkout']) {
      await site.get(path)
      site.clock.advance(1000)
    }

    expect(await site.read('report')).toMatchObject({
      store: 'memory',
      pages: 3,
      tags: 4,
      process: {
        hits: 1,
        misses: 4,
        reasons: [{ reason: 'opted-out', count: 1, cure: expect.stringMatching(/remove it\.$/) }],
      },
    })
    expect(await site.read('pages?offset=1&limit=1')).toMatchObject({ total: 3, items: [{ url: '/posts/2' }] })
    expect(await site.read('pages?search=CAF%C3%89')).toMatchObject({ total: 1 })
    expect(await site.read('tags?limit=1')).toEqual({ total: 4, items: [{ tag: 'posts', pages: 3 }] })
    expect(await site.read('popular?limit=1')).toEqual(['/posts/1'])
    expect(await site.read('inspect?url=/posts/1/')).toMatchObject({ variants: [{ age: 5, expiryCause: 'default' }] })
    expect(await site.read('inspect?url=/checkout')).toMatchObject({
      variants: [],
      lastRefusal: { reason: 'opted-out' },
    })
  })

  test.each([
    [{ urls: ['/posts/1'] }, ['miss', 'hit', 'hit']],
    [{ urls: 'URL\r\n /posts/1 \r\n\r\n/posts/2/' }, ['miss', 'miss', 'hit']],
    [{ tags: ['posts:2'], urls: ['/posts/3'] }, ['hit', 'miss', 'miss']],
    [{ tags: ['nothing'] }, ['hit', 'hit', 'hit']],
    [{ all: true }, ['miss', 'miss', 'miss']],
  ])('clears %j', async (request, outcomes) => {
    const site = await startAdmin(framework)
    const paths = ['/posts/1', '/posts/2', '/posts/3']
    await site.visit(...paths)
    const cleared = outcomes.filter((each) => each === 'miss').length

    const notes = String(request.urls).startsWith('URL') ? [expect.stringContaining("'URL'")] : undefined
    expect(JSON.parse((await site.post('clear', request)).text)).toEqual({ before: 3, cleared, notes })
    expect(await site.visit(...paths)).toEqual(outcomes)
  })

  test.each([
    ['another site', { all: true }, { 'sec-fetch-site': 'cross-site' }, 403],
    ['a sibling site', { all: true }, { 'sec-fetch-site': 'same-site' }, 403],
    ['another origin', { all: true }, { origin: 'http://other.test' }, 403],
    ['a hidden origin', { all: true }, { origin: 'null' }, 403],
    ['a form', { all: true }, { 'content-type': 'text/plain' }, 415],
    ['no choice', {}, {}, 400],
    ['an empty list', { urls: '# none' }, {}, 400],
    ['one bad URL among good ones', { urls: ['/posts/1', 'posts/2'] }, {}, 400],
    ['an unknown field', { tag: 'posts' }, {}, 400],
    ['broken JSON', '{"all":', {}, 400],
    ['a large body', '', { 'content-length': 300_000 }, 413],
    ['a large body in chunks', `{"all":true${' '.repeat(263_000)}}`, { 'transfer-encoding': 'chunked' }, 413],
  ])('%s clears nothing', async (_name, body, headers, status) => {
    const site = await startAdmin(framework)
    await site.visit('/posts/1')

    expect((await site.post('clear', body, headers)).status).toBe(status)
    expect(await site.visit('/posts/1')).toEqual(['hit'])
  })

  test("names a page's inputs, and gives neither their values nor their digests", async () => {
    const site = await startAdmin(framework, { routes: { '/plan': [({ request }) => `${request.get('x-plan')}`] } })
    await site.get('/plan', { 'x-plan': 'platinum' })
    const { value: stored } = await internalsOf(site.cache, 'test').core.store.scan()[Symbol.asyncIterator]().next()
    const digest = stored[0].vary['header:x-plan']
    const answers = [(await site.read('pages')).items, (await site.read('inspect?url=/plan')).variants]

    expect(answers).toMatchObject(Array(2).fill([{ inputs: ['header:x-plan'] }]))
    expect(digest).toHaveLength(22)
    for (const secret of ['platinum', digest]) expect(JSON.stringify(answers)).not.toContain(secret)
  })

  test('a GET changes nothing', async () => {
    const site = await startAdmin(framework)
    await site.visit('/posts/1')
    for (const name of ['clear?all=true', 'warm?urls=/posts/2', 'audit?urls=/posts/1'])
      expect((await site.get(`/_cache/api/${name}`, signedIn)).status).toBe(405)

    expect(await site.visit('/posts/1', '/posts/2')).toEqual(['hit', 'miss'])
  })

  test("warms its own server under the admin's host name, and no other", async () => {
    const seen = []
    const other = await listen((req, res) => res.end(String(seen.push(req.url))))
    const site = await startAdmin(framework)
    const host = `127.0.0.1:${other.port}`
    const { text } = await site.post('warm', { urls: `/posts/1\n${other.origin}/posts/2` }, { host })

    expect(
      text
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    ).toMatchObject([{ progress: { done: 1, total: 2 } }, { progress: { done: 2 } }, { result: { stored: 2 } }])
    expect((await site.get('/posts/1', { host })).outcome).toBe('hit')
    expect((await site.post('warm', { urls: ['/'], baseUrl: other.origin })).status).toBe(400)
    expect((await site.post('warm', { sitemap: `${other.origin}/map.xml` })).text).toContain(
      'not the origin being warmed',
    )
    expect(seen).toEqual([])
  })

  test('runs one warm-up at a time', async () => {
    const gate = barrier()
    const site = await startAdmin(framework, { routes: { '/slow': [() => gate.wait().then(() => 'slow')] } })
    const first = site.post('warm', { urls: ['/slow'] })
    await gate.reached

    expect((await site.post('warm', { urls: ['/posts/1'] })).status).toBe(409)
    gate.open()
    expect((await first).text).toContain('"stored":1')
  })

  test('metrics have no label that a visitor chose', async () => {
    const site = await startAdmin(framework)
    await site.visit('/posts/1?tag=mine', '/posts/1?tag=mine', '/checkout')
    await site.cache.clear(['other'])
    const { text, headers } = await site.get('/_cache/metrics', signedIn)

    expect(headers['content-type']).toBe('text/plain; version=0.0.4; charset=utf-8')
    expect(text.split('\n').filter((line) => /^pagekeep_(?!bytes|route_render).* [1-9]/.test(line))).toEqual([
      'pagekeep_requests_total{result="hit"} 1',
      'pagekeep_requests_total{result="miss"} 2',
      'pagekeep_stored_total 1',
      'pagekeep_not_stored_total{reason="opted-out"} 1',
      'pagekeep_invalidations_total{result="done"} 1',
      'pagekeep_pages 1',
      'pagekeep_route_requests_total{route="/posts/:id",result="hit"} 1',
      'pagekeep_route_requests_total{route="/posts/:id",result="miss"} 1',
      'pagekeep_route_requests_total{route="/checkout",result="miss"} 1',
    ])
  })
})

test('with the store down, counts are served and clearing fails', async () => {
  const store = redisStore({ url: `redis://127.0.0.1:${await freePort()}` })
  const site = await startAdmin(frameworks[1], { options: { store } })

  expect((await site.post('clear', { all: true })).status).toBe(503)
  expect((await site.read('activity')).errors).toBeGreaterThan(0)
  expect((await site.get('/_cache/metrics', signedIn)).text).toMatch(/^pagekeep_errors_total [1-9]/m)
})

test('the history keeps an hour', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
  onTestFinished(() => vi.useRealTimers())
  const site = await startAdmin(frameworks[1])
  await site.visit('/posts/1')
  vi.advanceTimersByTime(10_000)
  await site.visit('/posts/1')

  expect((await site.read('activity')).history.map(({ hits, misses }) => [hits, misses])).toEqual([
    [0, 0],
    [0, 1],
    [1, 1],
  ])
  vi.advanceTimersByTime(2 * 3_600_000)
  expect((await site.read('activity')).history).toHaveLength(361)
})

test.each([
  [undefined, 'does not start without authentication'],
  [{ token: undefined }, 'does not start without authentication'],
  [{ token: '' }, 'option "token"'],
  [{ authorize: true }, 'option "authorize"'],
  [{ token, path: '_cache' }, "starts with '/'"],
])('%j is refused', (options, message) => {
  expect(() => cacheAdmin(testCache().cache, options)).toThrow(message)
})
