import { describe, expect, test } from 'vitest'
import { cacheContext } from '../../src/index.ts'
import { sizedFrameworks, startSite, testCache } from '../support/site.ts'
import { isFull } from '../support/size.ts'
import { stores, useBackings } from '../support/stores.ts'
import { barrier } from '../support/time.ts'

const [express] = sizedFrameworks
const numbered = (prefix, length) => Array.from({ length }, (_, id) => `${prefix}${id}`)

function logged() {
  const calls = []
  return { calls, cdn: { header: 'Surrogate-Key', purge: (event) => calls.push(event) } }
}

test('a call has at most 100 keys and 100 URLs, and one that fails does not stop the rest', async () => {
  const calls = []
  const purge = (event) => calls.push(event) === 1 && Promise.reject(new Error('refused'))
  const { cache } = testCache({ cdn: { purge } })
  const [tags, urls] = [numbered('t', 193), numbered('/', 250)]

  await expect(cache.clear(tags)).rejects.toThrow('refused')
  await cache.forget(urls)

  expect(calls.map(({ keys, urls }) => `${keys.length}+${urls.length}`)).toEqual([
    '100+0',
    '94+0',
    '0+100',
    '0+100',
    '0+50',
  ])
  expect(calls.flatMap(({ keys }) => keys)).toEqual([...tags, 'pagekeep-unlisted'])
  expect(calls.flatMap(({ urls }) => urls)).toEqual(urls)
})

test('invalidations of one kind that are made together share a call', async () => {
  const { calls, cdn } = logged()
  const { cache } = testCache({ cdn })

  await Promise.all([
    cache.clear(['a']),
    cache.forget('/b'),
    cache.clear(['a', 'c']),
    cache.clear({ tags: ['d'], soft: true }),
    cache.clear(),
  ])

  expect(calls).toMatchObject([
    { keys: ['a', 'c', 'pagekeep-unlisted'], urls: ['/b'], soft: false, all: false },
    { keys: ['d', 'pagekeep-unlisted'], soft: true },
    { all: true },
  ])
})

test('30 writes in a row are all purged, in a few calls', async () => {
  const { calls, cdn } = logged()
  const paths = numbered('/', 30)
  const routes = Object.fromEntries(paths.map((path) => [`POST ${path}`, () => 'saved']))
  const site = await startSite(express, { options: { cdn }, routes })

  for (const path of paths) await site.request(path, { method: 'POST' })
  expect(calls.length).toBeGreaterThanOrEqual(5)
  if (isFull) await expect.poll(() => calls.flatMap(({ urls }) => urls), { timeout: 10_000 }).toEqual(paths)
  await site.cache.close()

  expect(calls.flatMap(({ urls }) => urls)).toEqual(paths)
  expect(calls.length).toBeLessThan(15)
})

for (const row of stores.filter(({ name }) => isFull || ['memory', 'Keyv'].includes(name))) {
  describe.skipIf(row.skip)(`on ${row.name}, a render during which another process`, () => {
    const newBacking = useBackings(row)

    test.for([
      ['clears its tag', (cache) => cache.clear(['posts:7']), ['/', 'posts:7', 'pagekeep-unlisted']],
      ['clears its namespace', (cache) => cache.clear(['posts:*']), ['/', 'posts:*', 'pagekeep-unlisted']],
      ['forgets its URL', (cache) => cache.forget('/'), ['/']],
      ['clears everything', (cache) => cache.clear(), ['/']],
      ['clears another tag', (cache) => cache.clear(['posts:8']), []],
    ])('%s is purged again as far as it is old', async ([, invalidate, purged]) => {
      const [backing, gate, { calls, cdn }] = [newBacking(), barrier(), logged()]
      const routes = { '/': () => cacheContext().tag('posts:7') && gate.wait().then(() => 'old') }
      const site = await startSite(express, { options: { cdn, store: backing.open() }, routes })
      const other = testCache({ store: backing.open() })

      const response = site.get('/')
      await gate.reached
      await invalidate(other.cache)
      gate.open()
      await response
      await site.cache.close()

      expect(calls.flatMap(({ urls, keys }) => [...urls, ...keys])).toEqual(purged)
      expect(site.events.error).toEqual([])
    })
  })
}
