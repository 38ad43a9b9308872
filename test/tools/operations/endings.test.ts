import { writeFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { cacheContext, memoryStore } from '../../../src/index.ts'
import { tempFolder } from '../../support/files.ts'
import { frameworks } from '../../support/site.ts'
import { sized } from '../../support/size.ts'
import { stores, useBackings } from '../../support/stores.ts'
import { startAdmin } from '../admin/site.ts'

const URL = '/posts/7'
const ENDED = 'What last invalidated it'
const ROW = 'pagekeep-sql:posts:row:7'
const start = (options, routes) => startAdmin(frameworks[1], { options, routes })

/** Waits until the page is in the store. Every site has the same host, so they share it. */
async function render(site, url = URL) {
  const before = site.events.store.length
  expect((await site.get(url, { host: 'site.test' })).outcome).toBe('miss')
  await expect.poll(() => site.events.store.length).toBe(before + 1)
}

const invalidations = [
  ['the tag posts:7 was cleared', ({ cache }) => cache.clear({ tags: ['other', 'posts:7'] })],
  ['the tags posts:* were cleared', ({ cache }) => cache.clear({ tags: 'posts:*' })],
  ['its URL was cleared', ({ cache }) => cache.forget(URL)],
  ['the URLs /posts/* were cleared', ({ cache }) => cache.forget('/posts/*')],
  ['it matched the conditions of a `forget()`', ({ cache }) => cache.forget({ urls: URL, tags: 'posts' })],
  ['a POST, PUT, PATCH or DELETE named its URL, or redirected to it', (site) => site.request(URL, { method: 'POST' })],
  ['the whole cache was cleared', ({ cache }) => cache.clear()],
]

for (const row of stores.filter(({ name }) => sized(name === 'memory' || name === 'Keyv', true))) {
  describe.skipIf(row.skip)(row.name, () => {
    const newBacking = useBackings(row)
    async function pair() {
      const backing = newBacking()
      return [await start({ store: backing.open() }), await start({ store: backing.open() })]
    }

    test.each(row.shared ? ['this', 'another'] : ['this'])('an ending in %s process outlives the page', async (who) => {
      const [here, there] = await pair()
      await render(here)
      expect(await here.explain(URL)).not.toHaveProperty(ENDED)
      for (const [cause, invalidate] of invalidations) {
        await invalidate(who === 'this' ? here : there)
        await here.cache.clear({ tags: 'unrelated' })
        const ended = { [ENDED]: expect.stringContaining(cause) }

        expect(await here.explain(URL)).toMatchObject({ state: 'not cached', ...ended })
        await render(here)
        expect(await here.explain(URL)).toMatchObject({ state: 'cached', ...ended })
      }
    })

    test.each(row.shared ? ['this', 'another'] : ['this'])(
      "a row's tag is cleared by hand in %s process",
      async (who) => {
        const [here, there] = await pair()
        const url = `${URL}?tag=${ROW}`
        await render(here, url)
        await (who === 'this' ? here : there).post('clear', { tags: [ROW] })

        expect((await here.explain(url))[ENDED]).toContain('the tag "posts: row 7" was cleared by hand')
        expect((await here.read('activity')).writes).toEqual([])
      },
    )

    test.runIf(row.shared)("another process's earlier invalidation is not taken for ours", async () => {
      const [here, there] = await pair()
      await render(here)
      await there.cache.clear({ tags: 'posts:7' })
      await here.cache.clear({ tags: 'posts' })

      expect((await here.explain(URL))[ENDED]).toBe('the tag posts:7 was cleared')
    })

    test.runIf(row.shared)('pages that another process rendered are explained too', async () => {
      const [here, there] = await pair()
      await render(there)
      await there.cache.clear({ tags: 'posts:7' })
      await render(here)
      expect((await here.explain(URL))[ENDED]).toBe('the tag posts:7 was cleared')

      for (const [, invalidate] of invalidations.slice(1, 3)) await invalidate(there).then(() => render(there))
      expect((await here.explain(URL))[ENDED]).toBe('its URL was cleared')
    })
  })
}

test('the first invalidation counts, with its time, even once the page has been swept away', async () => {
  const store = memoryStore()
  const site = await start({ store })
  await render(site)
  for (const tags of ['posts:7', 'posts', 'posts:7']) await site.cache.clear({ tags })
  for await (const pages of store.scan()) for (const { key } of pages) store.delete(key)
  site.clock.advance(5000)

  expect(await site.explain(URL)).toMatchObject({
    state: 'not cached',
    [ENDED]: 'the tag posts:7 was cleared (5 s ago)',
    Tags: 'posts | posts:7',
  })
})

test('an invalidation that comes after the expiry is not the cause', async () => {
  const site = await start({ ttl: '1m' })
  await render(site)
  site.clock.advance(70_000)
  await site.cache.clear({ tags: 'posts' })
  await render(site)

  expect((await site.explain(URL))[ENDED]).toBe('it expired (10 s ago)')
})

test('a page that is served stale says so', async () => {
  const site = await start({ staleWhileRevalidate: '1h' })
  await render(site)
  await site.cache.clear({ tags: 'posts', soft: true })

  expect(await site.explain(URL)).toMatchObject({ state: 'stale', [ENDED]: 'the tag posts was cleared (just now)' })
})

test('a changed file is named', async () => {
  const folder = await tempFolder({ 'views/post.ejs': 'old' })
  const route = () => cacheContext().dependOn('views/post.ejs') && 'page'
  const site = await start({ root: folder.root, fileCheckInterval: 0 }, { '/file': [route] })
  await render(site, '/file')
  writeFileSync(folder.path('views/post.ejs'), 'longer')
  const facts = { Files: 'views/post.ejs', [ENDED]: 'views/post.ejs changed' }

  expect(await site.explain('/file')).toMatchObject({ state: 'not cached', ...facts })
  await expect.poll(async () => (await site.get('/file', { host: 'site.test' })).outcome).toBe('hit')
  expect(await site.explain('/file')).toMatchObject({ state: 'cached', ...facts })
})

test('a page that made room for others is not said to be invalidated', async () => {
  const site = await start({ store: memoryStore({ maxSize: '10kb' }) })
  for (const id of [7, 1, 2, 3, 4]) await render(site, `/posts/${id}`)

  expect((await site.explain(URL))[ENDED]).toBe('the store dropped it, most likely to make room')
})
