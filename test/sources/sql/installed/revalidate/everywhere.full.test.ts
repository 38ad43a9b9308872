import mysql2 from 'mysql2'
import pg from 'pg'
import { describe, expect, test } from 'vitest'
import { cacheAdmin } from '../../../../../src/tools/admin/index.ts'
import { watchDebug } from '../../../../support/debug.ts'
import { frameworks } from '../../../../support/site.ts'
import { stores, useBackings } from '../../../../support/stores.ts'
import { lacksServer, useDatabases } from '../../contract.ts'
import * as knex from '../orms/knex.js'
import * as sequelize from '../orms/sequelize.js'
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

test.for([
  { name: 'Sequelize on PostgreSQL', orm: sequelize, dialect: 'postgres', driver: pg, driverName: 'pg' },
  { name: 'Knex on MariaDB', orm: knex, dialect: 'mysql', driver: mysql2, driverName: 'mysql2' },
])('$name: joins in a transaction are revalidated', async ({ orm, dialect, driver, driverName }, { skip }) => {
  skip(lacksServer(dialect))
  function open(database) {
    const blog = orm.open(database, driverName)
    return { driver, blog, query: () => blog.setTitle(7, 'Seven'), end: blog.close }
  }
  const read = (_query, { blog }) => blog.transaction(async (inner) => [await inner.article(8), await inner.posts()])
  const site = await startPage({ open }, await newDatabase(dialect), { read })
  await site.visit()
  await site.blog.setTitle(7, 'Other')
  await site.run('the first title again')
  expect(await site.visit()).toBe('revalidated')
})

test('debug output, the metrics and the admin page tell of revalidations', async () => {
  const lines = watchDebug()
  const site = await startPage(onSqlite, undefined)
  site.app.use(cacheAdmin(site.cache, { path: '/_cache', token: 'a-long-enough-secret-token' }))
  await expectRevalidation(site)
  const read = async (path) =>
    (await site.get(`/_cache/${path}`, { authorization: 'Bearer a-long-enough-secret-token' })).text

  expect(lines.filter((line) => /^GET \/ hit.*\(revalidated\)$/.test(line))).toHaveLength(2)
  expect(lines.at(-1)).toContain('Not revalidated: A read gave another result. (changed)')
  const metrics = await read('metrics')
  expect(metrics).toContain('pagekeep_revalidations_total{result="revalidated"} 2')
  expect(metrics).toContain('pagekeep_revalidations_total{result="changed"} 1')
  expect(await read('')).toContain('data-outcome="changed"')
})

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
