import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { trackMongo } from '../../../src/sources/mongodb/index.ts'
import { startMongodb } from '../../support/mongodb.ts'
import { lacks } from '../../support/requirements.ts'
import { drivers, requireInstalled } from './installed/versions.ts'
import { cached, connect, startPages, startTracked } from './site.ts'

describe.skipIf(lacks('mongod'))('listen', () => {
  let server
  beforeAll(async () => {
    server = await startMongodb()
    const client = await requireInstalled('mongodb-7').MongoClient.connect(server.createDatabase().url)
    await client.db('admin').command({ createUser: 'app', pwd: 'p@ss', roles: ['root'] })
    await client.close()
  }, 60_000)
  afterAll(() => server.stop())

  /** `other` is the same database through a copy of the driver that nothing tracks. */
  async function start(mongodb = requireInstalled('mongodb-7'), options = {}) {
    const site = await startTracked(server, mongodb, { listen: true, ...options })
    const client = await connect(requireInstalled('mongoose-8').mongo, site.url)
    const [seven, eight] = [7, 8].map((_id) => site.page(async () => (await site.posts.findOne({ _id }))?.title))
    for (const each of [seven, eight]) await cached(each)
    return { ...site, seven, eight, other: client.db(), admin: client.db('admin') }
  }
  const rename = (db) => db.collection('posts').updateOne({ _id: 7 }, { $set: { title: 'new' } })
  const shows = (page, value, timeout = 1000) =>
    vi.waitFor(async () => expect((await page()).value).toBe(value), timeout)

  test.each(drivers)('$name hears an update of one document, and not of an ignored field', async ({ load }) => {
    const client = { auth: { username: 'app', password: 'p@ss' }, authSource: 'admin' }
    const { other, seven, eight, events } = await start(load(), { ignore: 'posts.views', client })
    await other.collection('posts').updateOne({ _id: 8 }, { $inc: { views: 1 } })
    await rename(other)
    await shows(seven, 'new')
    expect((await eight()).isHit).toBe(true)
    expect(events.error).toEqual([])
  })

  test('$out is heard, and so are writes after the database has been dropped', async () => {
    const { other, seven, eight } = await start()
    await other.collection('drafts').insertOne({ _id: 7, title: 'draft' })
    await other
      .collection('drafts')
      .aggregate([{ $out: 'posts' }])
      .toArray()
    await shows(seven, 'draft')
    await other.dropDatabase()
    await shows(seven, null)
    await vi.waitFor(() => cached(eight), 3000)
    await other.collection('posts').insertOne({ _id: 8, title: 'again' })
    await shows(eight, 'again')
  })

  test('a stream that stalls serves nothing stale, and recovers', { timeout: 15_000 }, async () => {
    const { other, admin, seven } = await start()
    const data = { failCommands: ['getMore'], blockConnection: true, blockTimeMS: 2000 }
    const { count } = await admin.command({ configureFailPoint: 'failCommand', mode: 'alwaysOn', data })
    await admin.command({ waitForFailPoint: 'failCommand', timesEntered: count + 1, maxTimeMS: 3000 })
    await rename(other)
    await shows(seven, 'new', 1300)
    expect((await seven()).isHit).toBe(false)
    await admin.command({ configureFailPoint: 'failCommand', mode: 'off' })
    await vi.waitFor(() => cached(seven), 8000)
  })

  test('a standalone server is a clear error', { timeout: 30_000 }, async () => {
    const standalone = await startMongodb({ replicaSet: false })
    onTestFinished(() => standalone.stop())
    const { cache, events } = await startPages()
    const tracking = trackMongo(cache, requireInstalled('mongodb-7'), { listen: standalone.createDatabase().url })
    await expect(tracking.ready).rejects.toThrow('`listen` needs a replica set')
    expect(events.error).toHaveLength(1)
  })
})
