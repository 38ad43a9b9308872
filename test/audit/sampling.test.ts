import compression from 'compression'
import { describe, expect, test } from 'vitest'
import { cacheContext, cacheRoute, nonceReplacer } from '../../src/index.ts'
import { internalsOf } from '../../src/internals.ts'
import { listen } from '../support/http.ts'
import { expressVersions, sizedFrameworks, testCache } from '../support/site.ts'
import { barrier, nextEvent } from '../support/time.ts'
import { auditedSite, byDevice, choosing } from './sites.ts'

const options = { audit: 1 }
const express = expressVersions.at(-1)

describe.each(sizedFrameworks)('$name', (framework) => {
  test.each(['mount', 'wrap', 'both'])('finds a memoised value that changed, under %s', async (place) => {
    let price = 3
    const setup = { options, wrap: place === 'wrap', routes: { '/': () => `<p>Tea: ${price}</p>` } }
    const site = await auditedSite(framework, setup)
    const { get } = place === 'both' ? await listen(site.cache.wrap(framework.listener(site.app))) : site
    await get('/')
    await get('/')
    expect(await site.settled()).toEqual(['same'])
    price = 4
    expect((await get('/')).text).toBe('<p>Tea: 3</p>')
    await site.settled()
    expect(site.drifts).toEqual([{ url: '/', kind: 'stale', excerpt: '-<p>Tea: 3</p>\n+<p>Tea: 4</p>' }])
    const drifts = { stale: 1, input: 0, volatile: 0 }
    expect(await site.cache.stats()).toMatchObject({ hits: 2, misses: 1, bypasses: 0, stores: 1, errors: 0, drifts })
    expect(await get('/')).toMatchObject({ outcome: 'miss', text: '<p>Tea: 4</p>' })
  })

  test('finds the header that chose above the cache, among many, and varies on it', async () => {
    const site = await auditedSite(framework, { options, ...byDevice(framework) })
    const noise = Object.fromEntries(Array.from({ length: 60 }, (_, at) => [`x-noise-${at}`, `n${at}`]))
    await site.get('/')
    await site.get('/', { 'x-noise-0': '', 'x-device': 'phone', ...noise })
    await site.settled()
    expect(site.drifts).toEqual([
      { url: '/', kind: 'input', input: 'x-device', excerpt: '-<p>wide</p>\n+<p>narrow</p>' },
    ])
    expect(site.renders()).toBeLessThanOrEqual(14)
    for (const outcome of ['miss', 'hit']) {
      expect(await site.get('/', { 'x-device': 'phone' })).toMatchObject({ outcome, text: '<p>narrow</p>' })
      expect(await site.get('/')).toMatchObject({ outcome, text: '<p>wide</p>' })
    }
    expect(await site.settled()).toEqual(['same'])
  })

  test('reports nothing for holes and nonces', async () => {
    let visits = 0
    const nonce = (request, second, next) => {
      const value = `bm9uY2Utb2YtdmlzaXQ${++visits}`
      ;(next ? second : request.res).setHeader('Content-Security-Policy', `script-src 'nonce-${value}'`)
      return choosing(framework, () => value)(request, second, next)
    }
    const site = await auditedSite(framework, {
      options: { ...options, holes: { visit: () => `visit ${visits}` }, replacers: [nonceReplacer()] },
      above: [nonce],
      routes: { '/': ({ locals }) => `<script nonce="${locals.choice}"></script>${cacheContext().hole('visit')}` },
    })
    await site.get('/')
    expect((await site.get('/')).text).toBe('<script nonce="bm9uY2Utb2YtdmlzaXQ2"></script>visit 2')
    expect(await site.settled()).toEqual(['same'])
  })
})

test.each([
  ['a proxy passes on', { headers: { 'x-forwarded-for': '192.0.2.7' } }],
  ['the connection has', { localAddress: '127.0.0.7' }],
])('finds a choice made from the address that %s, and does not show it', async (_, visitor) => {
  const address = (req) => req.headers['x-forwarded-for'] ?? req.socket.remoteAddress
  const routes = { '/': ({ locals }) => `<p>From ${locals.choice}</p>` }
  const site = await auditedSite(express, { options, above: [choosing(express, address)], routes })
  await site.get('/')
  await site.request('/', visitor)
  await site.settled()
  expect(site.drifts).toMatchObject([{ kind: 'input', input: 'address' }])
  expect(site.drifts[0].excerpt).toBe('-<p>From *********</p>\n+<p>From *********</p>')
  await site.get('/')
  expect((await site.request('/', visitor)).text).toMatch(/\.7</)
})

test('compares with the request that rendered the present page', async () => {
  const site = await auditedSite(express, { options, ...byDevice(express) })
  await site.get('/')
  await site.cache.clear()
  await site.get('/', { 'x-device': 'phone' })
  await site.get('/')
  await site.settled()
  expect(site.drifts).toMatchObject([{ kind: 'input', input: 'x-device' }])
})

test.each([10, 5000])('reports nothing for %i bytes that are compressed below the cache', async (size) => {
  const routes = { '/': () => 'x'.repeat(size) }
  const site = await auditedSite(express, { options, below: [compression({ threshold: 0 })], routes })
  for (const encoding of ['gzip', 'br', 'identity']) {
    await site.get('/', { 'accept-encoding': encoding })
    await site.settled()
    await site.get('/', { 'accept-encoding': encoding })
    expect(await site.settled()).toEqual(['same'])
  }
})

test('keeps a volatile page, and reports it once', async () => {
  const site = await auditedSite(express, { options })
  for (let visit = 0; visit < 4; visit++) {
    expect((await site.get('/')).text).toBe('render 1')
    await site.settled()
  }
  expect(site.renders()).toBe(3)
  expect((await site.cache.audit('/')).drifts).toMatchObject([{ kind: 'volatile' }])
  expect(site.drifts).toMatchObject([{ kind: 'volatile', excerpt: '-render 1\n+render 2' }])
})

test.each([
  ['invalidated', (site) => site.cache.forget('/')],
  ['softly invalidated', (site) => site.cache.clear({ soft: true })],
  ['expired', (site) => site.clock.advance(3_600_000)],
  ['replaced', (site) => site.cache.put(`${site.origin}/`, 'by hand')],
])('delays nobody, runs one at a time, and says nothing of a page that was %s meanwhile', async (_, end) => {
  const gate = barrier()
  const routes = { '/': ({ count }) => (count === 1 ? 'old' : gate.wait().then(() => 'new')) }
  const site = await auditedSite(express, { options: { ...options, ttl: '1h' }, routes })
  await site.get('/')
  await site.get('/')
  await gate.reached
  site.clock.advance(5000)
  expect((await site.get('/')).text).toBe('old')
  await end(site)
  gate.open()
  expect(await site.settled()).toEqual(['ended'])
  expect(site.drifts).toEqual([])
})

test('pauses for a second between audits', async () => {
  const site = await auditedSite(express, { options, routes: { '/': () => 'same' } })
  await site.get('/')
  await site.get('/')
  await site.settled()
  site.clock.advance(-1)
  await site.get('/')
  expect(await site.settled()).toEqual([])
  await site.get('/')
  expect(await site.settled()).toEqual(['same'])
})

test("replays no credentials, no user's page, no HEAD and no page that was put", async () => {
  const site = await auditedSite(express, {
    options: { ...options, user: (req) => req.headers['x-user'] },
    routes: { '/': [cacheRoute({ public: true }), () => 'page'] },
  })
  await site.get('/')
  await site.get('/', { 'x-user': '7' })
  await site.cache.put('/put', 'by hand')
  const hits = [
    await site.get('/', { cookie: 'sid=1' }),
    await site.get('/', { authorization: 'Bearer 1' }),
    await site.get('/', { 'x-user': '7' }),
    await site.request('/', { method: 'HEAD' }),
    await site.get('/put'),
  ]
  expect(hits.map(({ outcome }) => outcome)).toEqual(Array(5).fill('hit'))
  expect(await site.settled()).toEqual([])
})

test('a render that fails is an error event, and the page stays', async () => {
  const routes = { '/': ({ count }) => (count === 1 ? 'page' : Promise.reject(new Error('down'))) }
  const site = await auditedSite(express, { options, routes })
  const failed = nextEvent(site.cache, 'error')
  await site.get('/')
  await site.get('/')
  expect((await failed).cause.message).toMatch('500')
  await site.settled()
  expect(site.drifts).toEqual([])
  expect(await site.cache.has('/')).toBe(true)
})

test('adds nothing to a hit when it is off', () => {
  const listeners = (audit) => internalsOf(testCache({ audit }).cache, 'test').core.hooks.served.size
  expect(listeners(0)).toBe(listeners(0.01) - 1)
})
