import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { cacheContext, cacheRoute } from '../../../src/index.ts'
import { trackMongo } from '../../../src/sources/mongodb/index.ts'
import { redisStore } from '../../../src/stores/redis/index.ts'
import { watchDebug } from '../../support/debug.ts'
import { startMongodb } from '../../support/mongodb.ts'
import { startRedis } from '../../support/redis.ts'
import { lacks } from '../../support/requirements.ts'
import { expressVersions, koaVersions, startSite, testCache } from '../../support/site.ts'
import { startAdmin } from '../../tools/admin/site.ts'
import { requireInstalled } from './installed/versions.ts'
import { cached, connect, startPages } from './site.ts'

const MONGOOSE = 'mongoose-8'
const MINUTE = 60_000
const SECRET = 'open-sesame'
const frameworks = [expressVersions.at(-1), koaVersions.at(-1)]
const root = join(import.meta.dirname, '../../..')
const node = (...args) => promisify(execFile)(process.execPath, args, { cwd: root, timeout: 20_000 })

const isSkipped = lacks('mongod')
let server
beforeAll(async () => {
  if (!isSkipped) server = await startMongodb()
}, 60_000)
afterAll(() => server?.stop())

/** Tracks a new database, which has posts 7 and 8 and one token. */
async function openBlog(cache, options) {
  const mongoose = requireInstalled(MONGOOSE)
  const { url } = server.createDatabase()
  const connection = await mongoose.createConnection(url, { autoCreate: false, autoIndex: false }).asPromise()
  onTestFinished(() => connection.close())
  const Post = connection.model('Post', new mongoose.Schema({ _id: Number, title: String }))
  const Token = connection.model('Token', new mongoose.Schema({ _id: String }))
  await Post.insertMany([7, 8].map((_id) => ({ _id, title: 'old' })))
  await Token.create({ _id: SECRET })
  const tracking = trackMongo(cache, mongoose, options)
  await tracking.ready
  const title = async (id) => (await Post.findById(id)).title
  const rename = (_id) => Post.updateOne({ _id }, { title: 'new' })
  return { url, connection, tracking, Post, Token, title, rename }
}

async function start({ framework, cache, ...options } = {}) {
  const site = await startPages(framework, cache)
  const blog = await openBlog(site.cache, options)
  return { ...site, ...blog, postPages: [7, 8].map((id) => site.page(() => blog.title(id))) }
}

async function expectOnlySevenRenamed([seven, eight]) {
  expect(await seven()).toMatchObject({ value: 'new', isHit: false })
  expect(await eight()).toMatchObject({ value: 'old', isHit: true })
}

describe.skipIf(isSkipped || lacks('redis-server'))('on Redis', { timeout: 30_000 }, () => {
  let redis
  beforeAll(async () => {
    redis = await startRedis()
  })
  afterAll(() => redis?.stop())

  async function startOnRedis(framework) {
    await redis.command('FLUSHALL')
    const store = redisStore({ url: redis.url, timeout: '20s' })
    const site = await start({ framework, cache: { store, now: Date.now } })
    // A page is written to Redis after its response has been sent.
    for (const page of site.postPages) await vi.waitFor(async () => expect((await page()).isHit).toBe(true), 5000)
    return site
  }

  test.each(frameworks)('on $name, a write invalidates only its document’s page', async (framework) => {
    const { postPages, rename, events } = await startOnRedis(framework)
    await rename(7)
    await expectOnlySevenRenamed(postPages)
    expect(events.error).toEqual([])
  })

  test('a worker process’s write does too, though the worker exits as soon as it has the result', async () => {
    const { postPages, url } = await startOnRedis()
    const worker = `
      const { responseCache } = require('pagekeep')
      const { redisStore } = require('pagekeep/redis')
      const { trackMongo } = require('pagekeep/mongodb')
      const [path, redisUrl, mongoUrl] = process.argv.slice(1)
      const mongoose = require(path)
      const tracking = trackMongo(responseCache({ store: redisStore({ url: redisUrl, timeout: '20s' }) }), mongoose)
      const Post = mongoose.model('Post', new mongoose.Schema({ _id: Number, title: String }))
      mongoose.connect(mongoUrl)
        .then(() => tracking.ready)
        .then(() => Post.updateOne({ _id: 7 }, { title: 'new' }))
        .then(() => process.exit())`
    await node('-e', worker, requireInstalled.resolve(MONGOOSE), redis.url, url)
    await expectOnlySevenRenamed(postPages)
  })

  test('`pagekeep inspect` names the collection and the document', async () => {
    const { origin } = await startOnRedis()
    const { bin } = requireInstalled(join(root, 'package.json'))
    const { stdout } = await node(bin.pagekeep ?? bin, 'inspect', `${origin}/0`, '--redis', redis.url)
    expect(stdout).toMatch(/Collections\W+posts: document 7\n/)
  })
})

describe.skipIf(isSkipped).each(frameworks)('on $name', (framework) => {
  test('a write ends the fragment that read its document, and each page that holds it', async () => {
    const { page, title, rename } = await start({ framework })
    const renders = []
    const holding = (id) =>
      page(() =>
        cacheContext().fragment(`post-${id}`, {}, () => {
          renders.push(id)
          return title(id)
        }),
      )
    const [first, second, other] = [7, 7, 8].map(holding)
    for (const each of [first, second, other]) expect(await cached(each)).toBe('old')
    expect(renders).toEqual([7, 8])

    await rename(7)
    await expectOnlySevenRenamed([second, other])
    expect(await first()).toMatchObject({ value: 'new', isHit: false })
    expect(renders).toEqual([7, 8, 7])
  })

  test('with `soft`, the old page is served while it is rendered again', async () => {
    const { postPages, rename } = await start({ framework, soft: true, cache: { staleWhileRevalidate: '1m' } })
    const [seven] = postPages
    await cached(seven)
    await rename(7)
    expect(await seven()).toMatchObject({ value: 'old', isHit: true })
    await vi.waitFor(async () => expect(await seven()).toMatchObject({ value: 'new', isHit: true }), 3000)
  })

  test('with `rewarm`, the first visitor after a write gets a hit on the new page', async () => {
    const { postPages, rename, events } = await start({ framework, rewarm: true })
    for (const page of postPages) await cached(page)
    await rename(7)
    await vi.waitFor(() => expect(events.store).toHaveLength(3), 4000)
    expect(await postPages[0]()).toMatchObject({ value: 'new', isHit: true })
  })

  test('the admin page names collections and documents, and shows no key that may be a secret', async () => {
    const routes = {
      '/one': [() => blog.title(7)],
      '/all': [async () => String(await blog.Post.find())],
      '/token': [async () => String(Boolean(await blog.Token.findById(SECRET)))],
    }
    const site = await startAdmin(framework, { routes })
    const blog = await openBlog(site.cache)
    await site.visit('/one', '/token')
    await blog.rename(7)
    await blog.Token.deleteOne({ _id: SECRET })
    await site.visit('/one', '/all', '/token')

    expect(await site.explain('/one')).toMatchObject({
      Collections: 'posts: document 7',
      'What last invalidated it': 'a write to posts, document 7 (just now)',
    })
    expect(await site.explain('/all')).toMatchObject({ Collections: 'posts: any document' })
    const token = await site.explain('/token')
    expect(token).toMatchObject({ Collections: 'tokens: one document' })
    expect(JSON.stringify(token)).not.toContain(SECRET)
  })
})

describe.skipIf(isSkipped)('lifetimes', () => {
  const byId = (Post) => Post.findById(7)
  const byClock = (Post) => Post.find({ $expr: { $gt: ['$$NOW', new Date(0)] } })
  const byChance = (Post) => Post.aggregate().sample(1)

  test.each([
    { name: '`maxTtl` is an hour by default', read: byId, minutes: 60 },
    { name: '`maxTtl` bounds a page', options: { maxTtl: '5m' }, read: byId, minutes: 5 },
    { name: '`maxTtl` cuts the cache’s `ttl`', options: { cache: { ttl: '3h' } }, read: byId, minutes: 60 },
    { name: '`clockTtl` bounds a page that used $$NOW', options: { clockTtl: '3m' }, read: byClock, minutes: 3 },
    { name: '`clockTtl` is a minute by default', read: byChance, minutes: 1 },
  ])('$name', async ({ options, read, minutes }) => {
    const { page, Post, clock } = await start(options)
    const shown = page(() => read(Post))
    await shown()
    clock.advance(minutes * MINUTE - 1000)
    expect((await shown()).isHit).toBe(true)
    clock.advance(2000)
    expect((await shown()).isHit).toBe(false)
  })

  test('a route’s own `ttl` outlasts `maxTtl`', async () => {
    const routes = { '/': [cacheRoute({ ttl: '3h' }), () => blog.title(7)] }
    const site = await startSite(frameworks[0], { routes })
    const blog = await openBlog(site.cache, { maxTtl: '5m' })
    await site.get('/')
    site.clock.advance(179 * MINUTE)
    expect(await site.get('/')).toMatchObject({ text: 'old', outcome: 'hit' })
  })

  test('`replicaLag` invalidates the same document’s pages again', async () => {
    const { postPages, rename } = await start({ replicaLag: '1s' })
    const [seven, eight] = postPages
    await cached(eight)
    await rename(7)
    await cached(seven)
    await vi.waitFor(async () => expect((await seven()).isHit).toBe(false), 3000)
    expect((await eight()).isHit).toBe(true)
  })
})

describe.skipIf(isSkipped)('what is shown', () => {
  test('debug output names collections and documents, and no key that may be a secret', async () => {
    const lines = watchDebug()
    const { page, postPages, rename, Token } = await start()
    await postPages[0]()
    await page(async () => Boolean(await Token.findById(SECRET)))()
    await rename(7)
    await Token.deleteOne({ _id: SECRET })

    const output = lines.join('\n')
    expect(output).toContain('a write to posts, document 7')
    expect(output).toContain('a write to tokens, one document')
    expect(output).not.toContain(SECRET)
  })

  test('a CDN is purged by a key that the page had, and gets no secret in either', async () => {
    const purges = []
    const cdn = { header: 'Surrogate-Key', purge: (purge) => void purges.push(purge) }
    const { page, Token } = await start({ cache: { cdn } })
    const { headers } = await page(async () => Boolean(await Token.findById(SECRET)))()
    await Token.deleteOne({ _id: SECRET })

    const keys = headers['surrogate-key'].split(' ')
    await vi.waitFor(() => expect(purges.flatMap((each) => each.keys).some((key) => keys.includes(key))).toBe(true))
    expect(JSON.stringify([headers, purges.map((each) => each.keys)])).not.toContain(SECRET)
  })
})

test.each([
  { name: 'too old', version: '3.7.4', hasInternals: true },
  { name: 'too new', version: '8.0.0', hasInternals: true },
  { name: 'without the internals', version: '7.99.0', hasInternals: false },
])('a driver that is $name is refused by its version', ({ version, hasInternals }) => {
  const dir = mkdtempSync(join(tmpdir(), 'pagekeep-driver-'))
  onTestFinished(() => rmSync(dir, { recursive: true }))
  mkdirSync(join(dir, 'lib/sdam'), { recursive: true })
  const files = {
    'package.json': JSON.stringify({ version }),
    'lib/mongo_client.js': 'exports.MongoClient = class {}',
    'lib/sdam/server.js': `exports.Server = class { ${hasInternals ? 'command() {}' : ''} }`,
    'lib/sdam/topology.js': 'exports.Topology = class { selectServer() {} isConnected() {} isDestroyed() {} }',
  }
  for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), text)

  expect(() => trackMongo(testCache().cache, requireInstalled(join(dir, 'lib/mongo_client.js')))).toThrow(
    `cannot track mongodb ${version}. It knows the internals of versions 4 to 7`,
  )
})

// These come last, since the server takes a moment to become the primary again.
describe.skipIf(isSkipped)('PAGEKEEP_MONGO_SECONDARY', { timeout: 30_000 }, () => {
  test.each([
    { name: 'is given once for reads from a secondary', options: {}, count: 1 },
    { name: 'is not given with `replicaLag`', options: { replicaLag: '1s' }, count: 0 },
  ])('$name', async ({ options, count }) => {
    const warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
    onTestFinished(() => warned.mockRestore())
    const warnings = () => warned.mock.calls.filter(([, details]) => details?.code === 'PAGEKEEP_MONGO_SECONDARY')
    const { page, url, connection, Post } = await start({ ...options, cache: { warnings: true } })
    await page(() => Post.findById(7).read('secondaryPreferred'))()
    expect(warnings()).toEqual([])

    const admin = connection.getClient().db('admin')
    await admin.command({ replSetStepDown: 60, force: true })
    try {
      const posts = (await connect(requireInstalled(MONGOOSE).mongo, url)).db().collection('posts')
      for (const _id of [7, 8])
        expect((await page(() => posts.findOne({ _id }, { readPreference: 'secondary' }))()).value._id).toBe(_id)
      expect(warnings()).toHaveLength(count)
    } finally {
      await admin.command({ replSetFreeze: 0 })
      await vi.waitUntil(async () => (await admin.command({ hello: 1 })).isWritablePrimary, 20_000)
    }
  })
})
