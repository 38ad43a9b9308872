import { execFile } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { redisStore } from '../../../../src/stores/redis/index.ts'
import { startRedis } from '../../../support/redis.ts'
import { lacks } from '../../../support/requirements.ts'
import { expressVersions, startSite } from '../../../support/site.ts'
import { describeTracking, lacksServer, SCHEMA, useDatabases } from '../contract.ts'
import { ormOn } from './orms/index.js'

const DRIVERS = {
  Knex: ['pg', 'mysql2', 'better-sqlite3'],
  Sequelize: ['pg', 'mysql2', 'sqlite3'],
  TypeORM: ['pg', 'mysql2'],
  Drizzle: ['pg'],
  Kysely: ['pg'],
  Prisma: ['pg', 'mariadb'],
}
const clients = Object.entries(DRIVERS).flatMap(([orm, drivers]) => drivers.map((each) => ormOn(orm, each, SCHEMA)))

describeTracking(clients)

const newDatabase = useDatabases()

async function startBlog(client, options) {
  const routes = {
    '/articles/:id': async ({ request }) => {
      const article = await blog.article(Number(request.params.id))
      return article ? `${article.title} by ${article.name}` : 'none'
    },
    '/posts/:id': async ({ request }) => (await blog.postById(Number(request.params.id))).title,
    '/users/:id': async ({ request }) => (await blog.userById(Number(request.params.id)))?.name ?? 'none',
  }
  const site = await startSite(expressVersions.at(-1), { options, routes })
  const database = await newDatabase(client.dialect)
  let tracking
  const blog = await client.open(database, (driver) => (tracking = trackSql(site.cache, driver)))
  onTestFinished(() => blog.close())
  await blog.posts()
  await tracking.ready
  const fill = async (...paths) => {
    for (const path of paths) await expect.poll(async () => (await site.get(path)).outcome).toBe('hit')
  }
  return { ...site, blog, database, tracking, fill }
}

for (const client of clients) {
  test.skipIf(lacksServer(client.dialect))(`${client.name}: a relation is followed to its table`, async () => {
    const { blog, fill, get } = await startBlog(client)
    const after = async (write) => {
      await fill('/articles/7')
      await write()
      return get('/articles/7')
    }

    expect((await after(() => blog.setName(1, 'Anna'))).text).toBe('Seven by Anna')
    expect((await after(() => blog.setTitle(7, 'New'))).text).toBe('New by Anna')
    expect((await after(() => blog.addComment(3, 7, 'third'))).outcome).toBe('hit')
    expect((await after(() => blog.deletePost(7))).text).toBe('none')
  })
}

for (const client of DRIVERS.Sequelize.map((driver) => ormOn('Sequelize', driver, SCHEMA))) {
  describe.skipIf(lacksServer(client.dialect))(client.name, () => {
    test('findOrCreate ends the page that lacked the row, and none of another table', async () => {
      const { blog, fill, get, events } = await startBlog(client)
      const findOrCreate = () => blog.db.models.User.findOrCreate({ where: { id: 3 }, defaults: { name: 'Cy' } })
      await fill('/users/3', '/posts/7')

      expect((await findOrCreate())[1]).toBe(true)
      expect([(await get('/users/3')).text, (await get('/posts/7')).outcome]).toEqual(['Cy', 'hit'])
      expect((await findOrCreate())[1]).toBe(false)
      expect((await get('/users/3')).outcome).toBe('hit')
      expect(events.error).toEqual([])
    })

    test('sync() ends no page if the tables are there, and tables that it makes are tracked by row', async () => {
      const { blog, fill, get, events, tracking } = await startBlog(client)
      await fill('/posts/7')
      await blog.db.sync()
      expect((await get('/posts/7')).outcome).toBe('hit')

      await blog.db.sync({ force: true })
      await blog.db.models.Post.bulkCreate([7, 8].map((id) => ({ id, title: 'Again' })))
      await tracking.ready
      expect((await get('/posts/7')).text).toBe('Again')
      await fill('/posts/7', '/posts/8')
      await blog.setTitle(7, 'New')
      expect([(await get('/posts/7')).text, (await get('/posts/8')).outcome]).toEqual(['New', 'hit'])
      expect(events.error).toEqual([])
    })
  })
}

describe.skipIf(lacks('redis-server') || lacksServer('postgres'))('a worker process on the same Redis', () => {
  let server
  beforeAll(async () => {
    server = await startRedis()
  })
  afterAll(() => server?.stop())

  // Its first write waits only briefly for the catalog, which a busy machine may not have read by then.
  test.each(['Sequelize', 'Prisma'])('ends the pages of the row that it changes with %s', { retry: 2 }, async (orm) => {
    const redis = { url: server.url, namespace: randomUUID(), timeout: '20s' }
    const { database, fill, get } = await startBlog(ormOn(orm, 'pg'), { store: redisStore(redis) })
    await fill('/posts/7', '/posts/8')

    const job = JSON.stringify({ orm, redis, config: database.config })
    await promisify(execFile)(process.execPath, [join(import.meta.dirname, 'orms/worker.js'), job], { timeout: 50_000 })
    expect([(await get('/posts/7')).text, (await get('/posts/8')).outcome]).toEqual(['New', 'hit'])
  })
})
