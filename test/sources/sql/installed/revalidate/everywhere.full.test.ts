import { describe, expect, test } from 'vitest'
import { frameworks } from '../../../../support/site.ts'
import { stores, useBackings } from '../../../../support/stores.ts'
import { useDatabases } from '../../contract.ts'
import { clients, onSqlite, startPage } from './clients.ts'

const newDatabase = useDatabases()

async function expectRevalidation(site) {
  expect(await site.afterDraft()).toBe('revalidated')
  expect(await site.visit()).toBe('hit')
  await site.saveDraft()
  expect((await site.get('/')).headers['cache-status']).toMatch(/^pagekeep; hit; .*detail=revalidated$/)
  expect(site.renders()).toBe(1)
  await site.run("UPDATE posts SET title = 'New' WHERE id = 7")
  expect(await site.visit()).toBe('changed')
  expect(site.text).toContain('New')
  expect(await site.cache.stats()).toMatchObject({ hits: 1, misses: 2, revalidations: { revalidated: 2, changed: 1 } })
  expect(site.events.error).toEqual([])
}

test.for(clients)('$name: a page is rendered only if its reads differ', async (client) =>
  expectRevalidation(await startPage(client, await newDatabase(client.dialect))),
)

test.for(frameworks)('$name: a page is rendered only if its reads differ', async (framework) =>
  expectRevalidation(await startPage(onSqlite, undefined, { framework })),
)

test('it is off by default', async () => {
  const site = await startPage(onSqlite, undefined, { tracked: { revalidate: undefined } })
  expect(await site.afterDraft()).toBe('miss')
})

const byHand = {
  'a tag of a table': ({ cache }) => cache.clear({ tags: ['pagekeep-sql:posts'] }),
  'a tag of a table, softly': ({ cache }) => cache.clear({ tags: ['pagekeep-sql:posts'], soft: true }),
  'a selector': ({ cache }) => cache.forget({ urls: '/', tags: ['pagekeep-sql:posts'] }),
  'a URL': ({ cache }) => cache.forget('/'),
  'clear()': ({ cache }) => cache.clear(),
  'changed()': ({ tracking }) => tracking.changed('posts'),
  everyPage: ({ run }) => run("UPDATE users SET name = 'Al' WHERE id = 1"),
}

for (const row of stores) {
  describe.skipIf(row.skip)(`on ${row.name}`, () => {
    const newBacking = useBackings(row)
    const start = (store = newBacking().open(), tracked = {}) =>
      startPage(onSqlite, undefined, { options: { store }, tracked })

    test('a page is rendered only if its reads differ', async () => expectRevalidation(await start()))

    test.for(Object.keys(byHand))('%s is not revalidated away, even with a write after it', async (name) => {
      const site = await start(undefined, { everyPage: 'users' })
      expect(await site.afterDraft()).toBe('revalidated')
      await byHand[name](site)
      await site.saveDraft()
      expect(await site.visit()).toMatch(/^(not-a-write|miss)$/)
      expect(site.renders()).toBe(2)
    })

    test("an earlier release's invalidation is not revalidated away", async () => {
      const store = newBacking().open()
      const site = await start(store)
      expect(await site.afterDraft()).toBe('revalidated')
      await store.record({ names: ['t:pagekeep-sql:posts'] })
      expect(await site.visit()).toBe('not-a-write')
    })
  })
}
