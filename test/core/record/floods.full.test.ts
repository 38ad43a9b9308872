import { describe, expect, test } from 'vitest'
import { memoryStore } from '../../../src/index.ts'
import { registering, twice } from '../../support/pages.ts'
import { frameworks, numbered, startSite, testCache } from '../../support/site.ts'
import { barrier } from '../../support/time.ts'

const [, express] = frameworks
const maxSize = 100_000
const smallStore = () => ({ store: memoryStore({ maxSize }) })

test('a flood of distinct URLs stays within maxSize, and a page in use survives it', async () => {
  const site = await startSite(express, { options: smallStore(), routes: { '/': () => 'x'.repeat(1000) } })
  for (let index = 0; index < 300; index++) {
    if (index % 10 === 0) await site.get('/')
    await site.get(`/?n=${index}`)
    expect((await site.cache.stats()).bytes).toBeLessThanOrEqual(maxSize)
  }
  expect(site.renders()).toBe(301)
  expect([await site.cache.has('/?n=0'), await site.cache.has('/?n=299')]).toEqual([false, true])
}, 30_000)

test.each([
  ['keys', (index, text) => [`/${index}${text}`, { body: 'x' }]],
  ['headers', (index, text) => [`/${index}`, { body: 'x', headers: { 'x-long': text } }]],
  ['tags', (index, text) => [`/${index}`, { body: 'x' }, { tags: [text] }]],
])('%s count against maxSize', async (_, page) => {
  const { cache } = testCache(smallStore())
  for (let index = 0; index < 300; index++) await cache.put(...page(index, 'x'.repeat(1000)))
  const { pages } = await cache.stats()
  expect(pages).toBeGreaterThan(0)
  expect(pages).toBeLessThan(maxSize / 1000)
})

test('a page larger than the store is served unstored and evicts nothing', async () => {
  const routes = { '/': numbered, '/big': () => 'x'.repeat(maxSize + 1) }
  const site = await startSite(express, { options: smallStore(), routes })
  await site.get('/')
  expect(await twice(site, '/big')).toEqual(['miss', 'miss'])
  expect(site.events.skip[0].reason).toBe('too-large')
  expect((await site.get('/')).outcome).toBe('hit')
})

async function clearManyTags(cache, count) {
  for (let start = 0; start < count; start += 1000) {
    await cache.clear(Array.from({ length: 1000 }, (_, index) => `flood-${start + index}`))
  }
}

async function forgetManySelectors(cache, count) {
  for (let index = 0; index < count; index++) await cache.forget({ urls: '/flood', query: { index } })
}

describe.each([
  ['tags', 100_000, clearManyTags, (cache) => cache.clear(['target'])],
  ['selectors', 1000, forgetManySelectors, (cache) => cache.forget({ tags: 'target', query: { a: 1 } })],
])('a flood of invalidated %s', { timeout: 30_000 }, (_, capacity, flood, invalidate) => {
  const tagged = (pause) => ({ '/': registering((page) => page.tag('target') && pause?.()), '/other': numbered })

  test('that fits in the ledger leaves other pages alone', async () => {
    const site = await startSite(express)
    await site.get('/')
    await flood(site.cache, capacity * 0.9)
    expect((await site.get('/')).outcome).toBe('hit')
  })

  test('that overflows the ledger turns old pages into misses, and revives none', async () => {
    const site = await startSite(express, { routes: tagged() })
    await site.get('/?a=1')
    await site.get('/other')
    await invalidate(site.cache)
    await flood(site.cache, capacity * 1.1)
    expect(await twice(site, '/?a=1')).toEqual(['miss', 'hit'])
    expect(await twice(site, '/other')).toEqual(['miss', 'hit'])
  })

  test('does not let a slow render outlive an invalidation that the ledger has dropped', async () => {
    const gate = barrier()
    const site = await startSite(express, { routes: tagged(gate.wait) })
    const slow = site.get('/?a=1')
    await gate.reached
    await invalidate(site.cache)
    await flood(site.cache, capacity * 1.1)
    gate.open()
    await slow
    expect((await site.get('/?a=1')).text).toBe('render 2')
  })
})
