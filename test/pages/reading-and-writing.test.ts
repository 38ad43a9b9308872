import { describe, expect, test } from 'vitest'
import { HOUR, MINUTE, registering, twice } from '../support/pages.ts'
import { numbered, sizedFrameworks, startSite, testCache } from '../support/site.ts'

async function urlsIn(cache) {
  const urls = []
  for await (const entry of cache.entries()) urls.push(entry.url)
  return urls.sort()
}

describe.each(sizedFrameworks)('$name', (framework) => {
  test('get describes a rendered page, found by path or by its own host', async () => {
    const handler = registering((page) => page.tag('a'), { 'X-Extra': 'yes' })
    const site = await startSite(framework, { options: { ttl: '1h', version: 'v1' }, routes: { '/:any': handler } })
    await site.get('/caf%C3%A9?p=1', { host: 'a.test' })
    expect(await site.cache.get('/café?p=1#top')).toMatchObject({
      url: '/caf%C3%A9?p=1',
      host: 'a.test',
      method: 'GET',
      status: 200,
      tags: ['a'],
      version: 'v1',
      cachedAt: new Date(site.clock.now()),
      expiresAt: new Date(site.clock.now() + HOUR),
      headers: { 'x-extra': 'yes' },
      body: Buffer.from('render 1'),
    })
    expect(await site.cache.has('http://a.test/café?p=1')).toBe(true)
    expect(await site.cache.has('http://b.test/café?p=1')).toBe(false)
    expect(await site.cache.get('/café')).toBeUndefined()
  })

  test('has and get pick a variant', async () => {
    const site = await startSite(framework, {
      options: {
        suffix: ({ headers }) => headers['x-lang'],
        user: ({ headers }) => headers.authorization,
        cookies: { vary: ['theme'] },
      },
      routes: { '/': registering(() => {}, { Vary: 'X-Device' }) },
    })
    await site.get('/', { 'x-lang': 'fr', authorization: '7', cookie: 'theme=dark', 'x-device': 'phone' })
    const variant = { suffix: 'fr', user: 7, cookies: { theme: 'dark' } }
    expect(await site.cache.has('/', variant)).toBe(true)
    expect(await site.cache.has('/', { ...variant, headers: { 'X-Device': 'phone' } })).toBe(true)
    for (const other of [
      { suffix: 'en' },
      { user: undefined },
      { cookies: { theme: 'light' } },
      { headers: { 'x-device': 'tv' } },
    ]) {
      expect(await site.cache.get('/', { ...variant, ...other })).toBeUndefined()
    }
  })

  test('a page put by path serves every host until its ttl ends', async () => {
    const site = await startSite(framework)
    await site.cache.put('/', { body: 'héllo', headers: { 'X-Extra': 'yes' } }, { ttl: '1m' })
    for (const host of ['a.test', 'b.test']) {
      const headers = { 'x-extra': 'yes', 'content-type': expect.stringContaining('text/html') }
      expect(await site.get('/', { host })).toMatchObject({ outcome: 'hit', status: 200, text: 'héllo', headers })
    }
    site.clock.advance(MINUTE)
    expect((await site.get('/')).text).toBe('render 1')
  })

  test('a page put for one host or user serves no other', async () => {
    const site = await startSite(framework, { options: { user: ({ headers }) => headers.authorization } })
    await site.cache.put('http://a.test/', { body: 'for a.test' })
    await site.cache.put('/', { body: 'for ann' }, { user: 'ann' })
    expect((await site.get('/', { host: 'a.test' })).text).toBe('for a.test')
    expect((await site.get('/', { authorization: 'ann' })).text).toBe('for ann')
    expect((await site.get('/', { host: 'b.test' })).text).toBe('render 1')
    expect((await site.get('/', { authorization: 'bob' })).text).toBe('render 2')
  })

  test('put replaces a rendered page', async () => {
    const site = await startSite(framework)
    await site.get('/')
    await site.cache.put('/', { body: 'by hand' })
    expect((await site.get('/')).text).toBe('by hand')
  })

  test.each([
    ['its tag', (cache) => cache.clear(['a'])],
    ['its path', (cache) => cache.forget('/')],
    ['its URL on one host', (cache) => cache.forget('http://a.test/')],
  ])('a page put for every host is invalidated by %s', async (_, invalidate) => {
    const site = await startSite(framework)
    await site.cache.put('/', { body: 'by hand' }, { tags: 'a' })
    await invalidate(site.cache)
    expect((await site.get('/', { host: 'a.test' })).text).toBe('render 1')
  })

  test('stats count what happened, and reading by hand counts for nothing', async () => {
    const routes = { '/': numbered, '/draft': registering((page) => page.abandon()) }
    const site = await startSite(framework, { options: { exclude: '/health' }, routes })
    expect(await site.cache.stats()).toMatchObject({ pages: 0, bytes: 0, hitRatio: 0 })
    for (const path of ['/', '/', '/', '/', '/draft', '/health']) await site.get(path)
    const { bytes } = await site.cache.get('/')
    const stats = await site.cache.stats()
    expect(stats).toMatchObject({ pages: 1, hits: 3, misses: 2, bypasses: 1, stores: 1, errors: 0, hitRatio: 0.6 })
    expect(stats.reasons).toEqual({ abandoned: 1, excluded: 1 })
    expect(stats.bytes).toBeGreaterThanOrEqual(bytes)
    expect(bytes).toBeGreaterThan('render 1'.length)
  })

  test('after close, which may be repeated, the site runs uncached', async () => {
    const site = await startSite(framework)
    await site.get('/')
    await site.cache.close()
    await site.cache.close()
    expect(await twice(site)).toEqual(['bypass', 'bypass'])
    expect(site.events.bypass[0].reason).toBe('closed')
  })
})

test('stats, tags, entries and has see only live pages', async () => {
  const { cache, clock } = testCache()
  await cache.put('/a', { body: 'a' }, { tags: ['posts', 'posts:1'] })
  await cache.put('/b', { body: 'b' }, { tags: ['posts'] })
  await cache.put('/expired', { body: 'c' }, { tags: ['posts', 'x'], ttl: new Date(clock.now() + MINUTE) })
  await cache.put('/cleared', { body: 'd' }, { tags: ['posts', 'y'] })
  clock.advance(MINUTE)
  await cache.clear(['y'])
  expect((await cache.stats()).pages).toBe(2)
  expect(await urlsIn(cache)).toEqual(['/a', '/b'])
  expect((await cache.tags()).toSorted((a, b) => b.pages - a.pages)).toEqual([
    { tag: 'posts', pages: 2 },
    { tag: 'posts:1', pages: 1 },
  ])
  expect([await cache.has('/expired'), await cache.has('/cleared')]).toEqual([false, false])
})

test('changing what was put or got leaves the stored page alone', async () => {
  const { cache } = testCache()
  const body = Buffer.from('kept')
  await cache.put('/', { body, headers: { 'x-list': ['a', 'b'] } }, { tags: ['a'] })
  body.fill(0)
  const page = await cache.get('/')
  page.body.fill(1)
  page.tags.pop()
  page.headers['x-list'].pop()
  expect(await cache.get('/')).toMatchObject({
    body: Buffer.from('kept'),
    tags: ['a'],
    headers: { 'x-list': ['a', 'b'] },
  })
})

test('two caches share nothing', async () => {
  const [one, two] = [testCache().cache, testCache().cache]
  await one.put('/', { body: 'one' })
  await two.clear()
  expect([await one.has('/'), await two.has('/')]).toEqual([true, false])
})
