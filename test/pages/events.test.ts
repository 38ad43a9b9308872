import { describe, expect, test, vi } from 'vitest'
import { responseCache } from '../../src/index.ts'
import { MINUTE, registering, twice } from '../support/pages.ts'
import { sizedFrameworks, startSite, testCache } from '../support/site.ts'

const broken = new Error('listener broke')
const failures = [
  [
    'throws',
    () => {
      throw broken
    },
  ],
  ['rejects', () => Promise.reject(broken)],
]

describe.each(sizedFrameworks)('$name', (framework) => {
  test('each request reports what happened to it', async () => {
    const routes = { '/': registering((page) => page.tag('a')) }
    const site = await startSite(framework, { options: { ttl: '1m', exclude: '/health' }, routes })
    const expiresAt = new Date(site.clock.now() + MINUTE)
    const request = { method: 'GET', url: '/?p=1' }
    await site.get('/?p=1')
    site.clock.advance(5000)
    await site.get('/?p=1')
    await site.get('/health')
    expect(site.events).toMatchObject({
      miss: [{ ...request, reason: undefined }],
      store: [{ ...request, tags: ['a'], expiresAt, bytes: expect.any(Number) }],
      hit: [{ ...request, age: 5 }],
      bypass: [{ url: '/health', reason: 'excluded' }],
      skip: [],
      error: [],
    })
    site.clock.advance(MINUTE)
    await site.get('/?p=1')
    expect(site.events.miss[1].reason).toBe('expired')
  })

  test.each(failures)('a listener that %s costs only an error event', async (_, listener) => {
    const site = await startSite(framework)
    const later = vi.fn()
    for (const name of ['miss', 'store', 'hit', 'clearing', 'cleared', 'error']) site.cache.on(name, listener)
    site.cache.on('hit', later)
    expect(await twice(site)).toEqual(['miss', 'hit'])
    await site.cache.clear()
    expect(await site.cache.has('/')).toBe(false)
    expect(later).toHaveBeenCalledOnce()
    expect(site.events.error.map((error) => error.cause ?? error)).toEqual(Array(5).fill(broken))
  })
})

test.each([
  ['clear()', (cache) => cache.clear(), { all: true, urls: [], tags: [] }],
  ['clear(tags)', (cache) => cache.clear(['a']), { all: false, urls: [], tags: ['a'], selector: undefined }],
  ['forget(url)', (cache) => cache.forget('/a'), { all: false, urls: ['/a'], tags: [], selector: undefined }],
  ['forget(selector)', (cache) => cache.forget({ user: '7' }), { all: false, selector: { user: '7' } }],
])('%s emits clearing and then cleared', async (_, call, event) => {
  const { cache } = testCache()
  const log = []
  for (const name of ['clearing', 'cleared', 'clearFailed']) cache.on(name, (seen) => log.push([name, seen]))
  await call(cache)
  expect(log).toMatchObject([
    ['clearing', event],
    ['cleared', event],
  ])
})

test('on chains, and off removes a listener', async () => {
  const { cache } = testCache()
  const listener = vi.fn()
  expect(cache.on('cleared', listener)).toBe(cache)
  await cache.clear()
  cache.off('cleared', listener)
  await cache.clear()
  expect(listener).toHaveBeenCalledOnce()
})

test('an error that nobody listens for is counted, not thrown', async () => {
  const cache = responseCache({ warnings: false }).on('cleared', failures[0][1])
  await cache.clear()
  expect((await cache.stats()).errors).toBe(1)
  await cache.close()
})
