import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest'
import { trackMongo } from '../../../src/sources/mongodb/index.ts'
import { startMongodb } from '../../support/mongodb.ts'
import { lacks } from '../../support/requirements.ts'
import { sizedFrameworks, testCache } from '../../support/site.ts'
import { drivers, mongooses, requireInstalled } from './installed/versions.ts'
import { cached, connect, startPages, startTracked } from './site.ts'

const isSkipped = lacks('mongod')
let server
beforeAll(async () => {
  if (!isSkipped) server = await startMongodb()
}, 60_000)
afterAll(() => server?.stop())

const rename = { $set: { title: 'new' } }
const all = (db, name) => db.collection(name).find().toArray()
const onFrameworks = (versions) =>
  versions.map((each, index) => ({ ...each, framework: sizedFrameworks.at(index % 2 ? 0 : -1) }))

describe.skipIf(isSkipped).each(onFrameworks(drivers))('$name on $framework.name', ({ load, framework }) => {
  test('with a pool of one, concurrent pages each depend on their own document', async () => {
    const { page, posts, events } = await startTracked(server, load(), { framework, client: { maxPoolSize: 1 } })
    const ids = [7, 8, 7, 8, 7, 8]
    const pages = ids.map((_id) =>
      page(async () => (await posts.findOne({ _id: 0 })) ?? (await posts.findOne({ _id })).title),
    )
    await Promise.all(pages.map((each) => each()))
    await posts.bulkWrite([
      { updateOne: { filter: { _id: 7 }, update: rename } },
      { insertOne: { document: { _id: 9 } } },
    ])
    for (const [index, each] of pages.entries())
      expect(await each()).toMatchObject(
        ids[index] === 7 ? { value: 'new', isHit: false } : { value: 'old', isHit: true },
      )
    expect(events.error).toEqual([])
  })

  test('a transaction counts at its commit, and not at all if it is aborted', async () => {
    const { page, posts, client } = await startTracked(server, load(), { framework })
    const list = page(() =>
      posts
        .find({}, { batchSize: 1 })
        .map(({ title }) => title)
        .toArray(),
    )
    const session = client.startSession()
    await cached(list)
    for (const end of ['abortTransaction', 'commitTransaction']) {
      session.startTransaction()
      await posts.updateOne({ _id: 7 }, rename, { session })
      expect(await list()).toMatchObject({ isHit: true })
      await session[end]()
    }
    await session.endSession()
    expect((await list()).value).toEqual(['new', 'old'])
  })

  test('a page that caught a failed query is not stored, and the error is the driver’s own', async () => {
    const mongodb = load()
    const { page, posts, events } = await startTracked(server, mongodb, { framework })
    const failing = page(() =>
      posts.findOne({ $nonsense: 1 }).catch((error) => error instanceof mongodb.MongoServerError),
    )
    expect((await failing()).value).toBe(true)
    expect(events.skip).toMatchObject([{ reason: 'query-failed' }])
  })

  test('a page that found no server is not stored', async () => {
    const mongodb = load()
    const { page, url, events } = await startTracked(server, mongodb, { framework })
    const client = await connect(mongodb, url.replace('directConnection=true', 'serverSelectionTimeoutMS=300'))
    const failing = page(() =>
      client
        .db()
        .collection('posts')
        .findOne({}, { readPreference: 'secondary' })
        .catch(({ name }) => name),
    )
    expect((await failing()).value).toBe('MongoServerSelectionError')
    expect(events.skip).toMatchObject([{ reason: 'query-failed' }])
  })

  test('asking again for a TTL index or a capped collection invalidates nothing, and the index bounds its pages', async () => {
    const prepare = async (db) => {
      await db.collection('offers').createIndex({ at: 1 }, { expireAfterSeconds: 60 })
      await db.createCollection('log', { capped: true, size: 4096 }).catch(() => {})
    }
    const { page, db, clock, tracking } = await startTracked(server, load(), { framework, prepare })
    const pages = ['posts', 'log', 'offers'].map((name) => page(() => all(db, name)))
    const hits = async () => [(await pages[0]()).isHit, (await pages[1]()).isHit, (await pages[2]()).isHit]
    await hits()
    await prepare(db)
    await tracking.ready
    expect(await hits()).toEqual([true, true, true])
    clock.advance(61_000)
    expect(await hits()).toEqual([true, true, false])
  })

  test('close() undoes the patch, and reading the collections does not open a closed client again', async () => {
    const mongodb = load()
    const original = mongodb.MongoClient.prototype.db
    const { client, tracking, events } = await startTracked(server, mongodb, { framework })
    await Promise.all([tracking.changed(), client.close()])
    await tracking.ready
    expect(client.topology).toBeUndefined()
    expect(events.error).toEqual([])
    await tracking.close()
    expect(mongodb.MongoClient.prototype.db).toBe(original)
  })
})

describe.skipIf(isSkipped).each(onFrameworks(mongooses))('$name on $framework.name', ({ load, framework }) => {
  test.each([
    {
      name: 'populate',
      read: (Post) =>
        Post.findById(7)
          .populate('author')
          .then(({ author }) => author.title),
    },
    {
      name: 'a cursor',
      read: (_Post, User) =>
        User.find()
          .cursor()
          .next()
          .then(({ title }) => title),
    },
    {
      name: 'an aggregation’s cursor',
      read: (_Post, User) =>
        User.aggregate([{ $match: {} }])
          .cursor()
          .next()
          .then(({ title }) => title),
    },
  ])('$name is tracked before the connection has opened, and after', async ({ name, read }) => {
    const mongoose = load()
    const { url } = server.createDatabase()
    const db = (await connect(mongoose.mongo, url)).db()
    await db.collection('posts').insertOne({ _id: 7, author: 1 })
    await db.collection('users').insertOne({ _id: 1, title: 'old' })
    const { page, cache, events } = await startPages(framework)
    const tracking = trackMongo(cache, name === 'populate' ? mongoose.mongo : mongoose)
    const connection = mongoose.createConnection()
    const User = connection.model('User', new mongoose.Schema({ _id: Number, title: String }))
    const Post = connection.model('Post', new mongoose.Schema({ _id: Number, author: { type: Number, ref: 'User' } }))
    const render = vi.fn(() => read(Post, User))
    const shown = page(render)
    const early = shown()
    await vi.waitFor(() => expect(render).toHaveBeenCalled(), { interval: 5 })
    await connection.openUri(url)
    expect((await early).value).toBe('old')
    for (const title of ['new', 'newer']) {
      await Promise.all([User.init(), Post.init(), tracking.ready])
      await User.updateOne({ _id: 1 }, { title })
      expect(await cached(shown)).toBe(title)
    }
    await db.collection('sessions').insertOne({})
    expect((await shown()).isHit).toBe(true)
    await connection.close()
    expect(events.error).toEqual([])
  })
})

describe.skipIf(isSkipped)('what a page depends on', () => {
  const load = () => requireInstalled('mongodb-7')
  const edit = (db) => db.collection('posts').updateOne({ _id: 7 }, rename)
  const piped =
    (...stages) =>
    (db) =>
      db.collection('other').aggregate(stages).toArray()
  const byId = (name, _id, options) => (db) => db.collection(name).findOne({ _id }, options)
  const update = (name, _id, options) => (db) => db.collection(name).updateOne({ _id }, rename, options)
  const fill = (name, _id, options) => async (db) => (await db.createCollection(name, options)).insertOne({ _id })
  const collation = { locale: 'en', strength: 2 }
  const graph = { from: 'posts', startWith: 7, connectFromField: 'none', connectToField: '_id', as: 'found' }

  test.each([
    {
      name: 'a nested $lookup',
      read: piped({
        $facet: {
          a: [
            { $lookup: { from: 'other', as: 'b', pipeline: [{ $lookup: { from: 'posts', as: 'c', pipeline: [] } }] } },
          ],
        },
      }),
    },
    { name: '$unionWith', read: piped({ $unionWith: 'posts' }) },
    { name: '$graphLookup', read: piped({ $graphLookup: graph }) },
    {
      name: '$out',
      read: byId('other', 7),
      write: (db) =>
        db
          .collection('posts')
          .aggregate([{ $out: 'other' }])
          .toArray(),
    },
    {
      name: '$merge',
      read: byId('other', 7),
      write: (db) =>
        db
          .collection('posts')
          .aggregate([{ $merge: { into: 'other' } }])
          .toArray(),
    },
    {
      name: 'a view of a view',
      prepare: (db) =>
        db.createCollection('a', { viewOn: 'posts' }).then(() => db.createCollection('b', { viewOn: 'a' })),
      read: byId('b', 7),
    },
    {
      name: 'a view that is made later',
      read: byId('a', 7),
      write: (db) => db.createCollection('a', { viewOn: 'posts' }),
    },
    {
      name: 'a capped collection',
      prepare: fill('log', 1, { capped: true, size: 4096, max: 1 }),
      read: byId('log', 1),
      write: (db) => db.collection('log').insertOne({ _id: 2 }),
    },
    {
      name: 'a collection’s collation',
      prepare: fill('tags', 'a', { collation }),
      read: byId('tags', 'a'),
      write: update('tags', 'A'),
    },
    {
      name: 'a read’s collation',
      prepare: fill('tags', 'a'),
      read: byId('tags', 'A', { collation }),
      write: update('tags', 'a'),
    },
    {
      name: 'a write’s collation',
      prepare: fill('tags', 'a'),
      read: byId('tags', 'a'),
      write: update('tags', 'A', { collation }),
    },
    {
      name: 'Decimal128',
      read: byId('posts', 7),
      write: (db) => update('posts', load().Decimal128.fromString('7.0'))(db),
    },
    { name: 'a Long', read: byId('posts', 7), write: (db) => update('posts', load().Long.fromNumber(7))(db) },
    { name: 'a filter in a Map', read: (db) => db.collection('posts').findOne(new Map([['_id', 7]])) },
    {
      name: 'an insert that fails halfway',
      read: byId('posts', 9),
      write: (db) => expect(db.collection('posts').insertMany([{ _id: 9 }, { _id: 7 }])).rejects.toThrow('duplicate'),
    },
    { name: 'a rename', read: byId('moved', 7), write: (db) => db.renameCollection('posts', 'moved') },
    { name: 'a dropped database', read: byId('posts', 7), write: (db) => db.dropDatabase() },
    {
      name: 'GridFS',
      read: (db) => text(new (load().GridFSBucket)(db).openDownloadStreamByName('a')).catch(() => 'missing'),
      write: (db) => once(new (load().GridFSBucket)(db).openUploadStream('a').end('text'), 'finish'),
    },
  ])('$name', async ({ prepare, read, write = edit }) => {
    const { page, db, events } = await startTracked(server, load(), {
      prepare: (db) => fill('other', 1)(db).then(() => prepare?.(db)),
    })
    const shown = page(() => read(db))
    const before = await cached(shown)
    await write(db)
    const after = await read(db)
    expect(after).not.toEqual(before)
    expect((await shown()).value).toEqual(after)
    expect(events.error).toEqual([])
  })

  test('a write with w: 0 is invalidated again later', async () => {
    const { page, posts } = await startTracked(server, load())
    const shown = page(() => posts.findOne({ _id: 7 }))
    await posts.updateOne({ _id: 7 }, rename, { writeConcern: { w: 0 } })
    await cached(shown)
    await vi.waitFor(async () => expect((await shown()).isHit).toBe(false), 3000)
  })

  test('`ignore` takes fields and collections, and changed() reports a write', async () => {
    const { page, posts, db, tracking } = await startTracked(server, load(), { ignore: ['posts.views', 'log'] })
    const shown = page(async () => {
      await db.collection('log').insertOne({ count: await db.collection('log').countDocuments() })
      return (await posts.findOneAndUpdate({ _id: 7 }, { $inc: { views: 1 } })).title
    })
    await cached(shown)
    await posts.updateOne({ _id: 7 }, { ...rename, $inc: { views: 1 } })
    expect(await cached(shown)).toBe('new')
    await tracking.changed('posts')
    expect((await shown()).isHit).toBe(false)
    await expect(tracking.changed(7)).rejects.toThrow('collection names')
  })

  test('`everyPage` reaches a page that read nothing', async () => {
    const { page, db } = await startTracked(server, load(), { everyPage: 'posts' })
    const shown = page(() => 'text')
    await cached(shown)
    await edit(db)
    expect((await shown()).isHit).toBe(false)
  })

  test.each(['mongodb-4', 'mongodb-7'])('without `everyPage`, %s warns of what was read at start-up', async (name) => {
    const warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
    const { page, db, request } = await startTracked(server, requireInstalled(name), {
      cache: { warnings: true, methods: ['GET', 'POST'] },
    })
    await all(db, 'posts')
    page(() => edit(db))
    await request('/0', { method: 'POST' })
    expect(warned).toHaveBeenCalledWith(expect.stringContaining('posts'), { code: 'PAGEKEEP_EVERY_PAGE' })
    warned.mockRestore()
  })

  test('a CDN gets no key that may be a secret', async () => {
    const { page, db } = await startTracked(server, load(), {
      prepare: fill('tokens', 'open-sesame'),
      cache: { cdn: { header: 'Surrogate-Key' } },
    })
    const { headers } = await page(() => byId('tokens', 'open-sesame')(db))()
    expect(headers['surrogate-key']).toBeTruthy()
    expect(JSON.stringify(headers)).not.toContain('sesame')
  })

  test.each([
    {
      name: 'a client',
      given: () => new (load().MongoClient)('mongodb://127.0.0.1'),
      error: 'takes the module mongoose or mongodb',
    },
    {
      name: 'a bundled driver',
      given: () => ({ MongoClient: class {} }),
      error: 'mark mongodb and mongoose as external',
    },
    { name: 'a wrong address', given: load, options: { listen: 'postgres://' }, error: 'is not a connection string' },
  ])('$name is refused', ({ given, options, error }) => {
    expect(() => trackMongo(testCache().cache, given(), options)).toThrow(error)
  })
})
