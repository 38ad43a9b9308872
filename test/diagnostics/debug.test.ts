import { describe, expect, test } from 'vitest'
import { cacheContext, responseCache } from '../../src/index.ts'
import { internalsOf } from '../../src/internals.ts'
import { reasons } from '../../src/model/reasons.ts'
import { watchDebug } from '../support/debug.ts'
import { expressVersions, numbered, startSite, testCache } from '../support/site.ts'
import { stacks } from '../support/stacks.ts'
import { barrier } from '../support/time.ts'

const express = expressVersions.at(-1)
const why = (reason, note) => `${reasons[reason][0]} (${reason}${note ? `: ${note}` : ''})`

test.each([
  [{ DEBUG: 'pagekeep' }, true],
  [{ DEBUG: 'express:*,pagekeep' }, true],
  [{ DEBUG: ' app  pagekeep ' }, true],
  [{ DEBUG: '*' }, true],
  [{ DEBUG: 'pagekeep*' }, true],
  [{ DEBUG: '*,-express:*' }, true],
  [{ NODE_DEBUG: 'fs,PAGEKEEP' }, true],
  [{ NODE_DEBUG: 'page*' }, true],
  [{}, false],
  [{ DEBUG: '*,-pagekeep' }, false],
  [{ DEBUG: '-page*,pagekeep' }, false],
  [{ DEBUG: 'pagekeeper,my-pagekeep,pagekeep:*,page.eep' }, false],
  [{ NODE_DEBUG: 'fs' }, false],
])('with %j, it is %s that there is output', async (env, isOn) => {
  const lines = watchDebug(env)
  const { cache } = testCache()

  await cache.clear()

  expect(lines).toEqual(isOn ? ['invalidation: everything'] : [])
  const { observers } = internalsOf(cache, 'test').core.reporter
  expect([...observers].some((observer) => observer.constructor.name === 'DebugLog')).toBe(isOn)
})

const mounts = [
  ...stacks.map((framework) => ({ name: framework.name, framework, wrap: false })),
  ...stacks.slice(0, 2).map((framework) => ({ name: `wrap around ${framework.name}`, framework, wrap: true })),
]

describe.each(mounts)('on $name', ({ framework, wrap }) => {
  test('each request and each invalidation is one line', async () => {
    const lines = watchDebug()
    const routes = { '/': numbered, '/set': () => ({ headers: { 'set-cookie': 'visitor=s3cret' }, body: 'page' }) }
    const site = await startSite(framework, { wrap, routes, options: { ttl: '1m', invalidateOnWrite: true } })

    await site.get('/')
    await site.get('/')
    await site.get('/set')
    await site.get('/', { cookie: 'sid=s3cret' })
    await site.get('/', { authorization: 'Bearer s3cret' })
    site.clock.advance(60_000)
    await site.get('/')
    await site.request('/', { method: 'POST' })

    await expect
      .poll(() => lines)
      .toEqual([
        'GET / miss, stored, N ms',
        'GET / hit, N ms',
        `GET /set miss, not stored, N ms: ${why('set-cookie', 'visitor')}`,
        `GET / bypass, N ms: ${why('cookie', 'sid')}`,
        `GET / bypass, N ms: ${why('authorization')}`,
        `GET / miss, stored, N ms: ${why('expired')}`,
        'automatic invalidation: the URL /',
        `POST / bypass, N ms: ${why('method')}`,
      ])
  })

  test('a background render is marked', async () => {
    const lines = watchDebug()
    const site = await startSite(framework, { wrap, options: { ttl: '1m', staleWhileRevalidate: '1m' } })
    await site.get('/')
    site.clock.advance(61_000)

    await site.get('/')

    await expect
      .poll(() => lines.slice(1))
      .toEqual([`GET / hit, N ms: ${why('stale-while-revalidate')}`, 'GET / background render, stored, N ms'])
  })
})

test('a crowd has a line each, and a visitor who leaves has one too', async () => {
  const lines = watchDebug()
  const [crowd, leaver] = [barrier(), barrier()]
  const after = (gate) => () => gate.wait().then(() => 'page')
  const site = await startSite(express, { routes: { '/': after(crowd), '/slow': after(leaver) } })
  const visits = [site.get('/'), site.get('/'), site.get('/')]
  await crowd.reached
  crowd.open()
  await Promise.all(visits)
  const leave = new AbortController()
  const left = site.request('/slow', { method: 'POST', signal: leave.signal }).catch(() => {})
  await leaver.reached
  leave.abort()
  await left

  await expect
    .poll(() => lines)
    .toEqual([
      'GET / miss, stored, N ms',
      'GET / hit, N ms',
      'GET / hit, N ms',
      `POST /slow bypass, N ms: ${why('method')}`,
    ])
  leaver.open()
})

test.each([
  ['a second cache', {}, false, () => responseCache({ warnings: false })],
  ['a second cache, past a bypass', { exclude: ['/'] }, false, () => responseCache({ warnings: false })],
  ['the mount under wrap', {}, true, (site) => site.cache],
  ['the mount under wrap, past a bypass', { suffix: (req) => req.hostname }, true, (site) => site.cache],
])('a request that %s takes over is one line', async (_name, options, wrap, makeInner) => {
  const lines = watchDebug()
  const site = await startSite(express, { wrap, options, below: [(req, res, next) => inner(req, res, next)] })
  const inner = makeInner(site)

  await site.get('/')
  await site.get('/')
  await inner.clear()
  await inner.close()

  expect(lines).toEqual(['GET / miss, stored, N ms', 'GET / hit, N ms', 'invalidation: everything'])
})

test('the time of a bypass includes the app', async () => {
  const lines = watchDebug()
  const busy = () => {
    for (const end = performance.now() + 5; performance.now() < end; );
    return 'page'
  }
  const site = await startSite(express, { routes: { '/': busy } })

  await site.get('/', { cookie: 'sid=1' })

  await expect.poll(() => lines).toHaveLength(1)
  expect(Number(/([\d.]+) ms/.exec(lines.raw[0])[1])).toBeGreaterThanOrEqual(5)
})

test('soft and failed invalidations say so', async () => {
  const lines = watchDebug()
  const purge = ({ soft }) => soft || Promise.reject(new Error('the key s3cret was refused'))
  const { cache } = testCache({ cdn: { purge } })

  await cache.clear({ tags: ['a', 'b'], soft: true })
  await expect(cache.forget('/a')).rejects.toThrow('s3cret')

  expect(lines).toEqual(['soft invalidation: the tags a and b', 'invalidation failed: the URL /a'])
})

test('no credential, cookie or value in a query is printed', async () => {
  const lines = watchDebug()
  const site = await startSite(express)

  await site.get('/?q=s3cret&utm_source=s3cret')
  await site.get('/?token=s3cret')
  await site.get('/?s3cret-token')
  await site.get('/', { cookie: 's3cret' })
  await site.get('/', { 'x-api-key': 's3cret' })
  await site.get('http://ann:s3cret@127.0.0.1/')
  await site.cache.forget('/?token=s3cret')
  await site.cache.forget({ urls: '/', user: 's3cret', cookies: { lang: 's3cret' } })
  await site.cache.clear({ tags: ['pagekeep-sql:session:row:s3cret'] })

  await expect.poll(() => lines).toHaveLength(9)
  expect(lines.join('\n')).not.toContain('s3cret')
  expect(lines[1]).toMatch(/^GET \/\?token=… bypass.*\(query-credential\)$/)
})

test('control characters stay text, and long lines are cut', async () => {
  const lines = watchDebug()
  const nasty = `%s\n\u001b[2J\u009b\u202e${'\r'.repeat(150)}`
  const abandon = () => {
    cacheContext().abandon(nasty.repeat(100))
    return 'page'
  }
  // Node refuses such a URL, but middleware or a lenient parser may not.
  const decode = (req, _res, next) => {
    req.originalUrl = decodeURIComponent(req.url)
    next()
  }
  const site = await startSite(express, { above: [decode], routes: { '/:any': abandon } })

  await site.get(`/%C2%9B${'a'.repeat(1500)}`)
  await site.cache.clear({ tags: Array.from({ length: 500 }, (_, at) => at + nasty) })

  expect(lines).toHaveLength(2)
  for (const line of lines) {
    expect(line).toContain('%s\\u000a\\u001b[2J\\u009b\\u202e')
    expect(line).toMatch(/^[ -~…]{1,500}$/)
  }
  expect(lines[0]).toMatch(/^GET \/\\u009ba+… miss, not stored/)
})
