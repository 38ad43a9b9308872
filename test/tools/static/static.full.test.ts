import { mkdirSync, readdirSync, readFileSync } from 'node:fs'
import { access } from 'node:fs/promises'
import { brotliDecompressSync, gunzipSync } from 'node:zlib'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { cacheContext } from '../../../src/index.ts'
import { internalsOf } from '../../../src/internals.ts'
import { redisStore } from '../../../src/stores/redis/index.ts'
import { staticFiles } from '../../../src/tools/static/index.ts'
import { fileOf } from '../../../src/tools/static/names.ts'
import { tempFolder } from '../../support/files.ts'
import { startRedis } from '../../support/redis.ts'
import { lacks } from '../../support/requirements.ts'
import { frameworks, sizedFrameworks, testCache } from '../../support/site.ts'
import { sharedStores, useBackings } from '../../support/stores.ts'
import { host, startMirrored } from './site.ts'

const withHeaders = (headers) => () => ({ headers, body: '{}' })
const registering = (register) => () => `page${register(cacheContext())}`
const express = frameworks[1]

describe.each(sizedFrameworks)('$name', (framework) => {
  test('writes each page with its compressed siblings', async () => {
    const site = await startMirrored(framework, {
      routes: { '/data': withHeaders({ 'content-type': 'application/json' }) },
    })
    await site.visit(['/', '/a', '/a/', '/a/caf%C3%A9', '/data'])
    const read = (suffix) => readFileSync(site.folder.path(`public/http/site.test/a=.html${suffix}`))

    expect(site.files()).toEqual(['/=.html', '/a/=.html', '/a/café=.html', '/a=.html', '/data=.json'])
    expect([read(''), gunzipSync(read('.gz')), brotliDecompressSync(read('.br'))].map(String)).toEqual(
      Array(3).fill('render 2'),
    )
  })

  test('leaves out what is not the one answer for everyone', async () => {
    const routes = {
      '/hole': registering((context) => context.hole('name')),
      '/varies': withHeaders({ vary: 'Accept-Language' }),
      '/download': withHeaders({ 'content-disposition': 'attachment' }),
      '/style': withHeaders({ 'content-type': 'text/css' }),
      '/moved': () => ({ status: 301, headers: { location: '/' }, body: 'moved' }),
    }
    const options = {
      holes: { name: () => 'Ann' },
      user: (request) => request.headers['x-user'],
      cookies: { vary: ['theme'] },
    }
    const site = await startMirrored(framework, { routes, options, mirror: { exclude: '/guarded/*' } })
    await site.visit([...Object.keys(routes), '/a?page=2', '/guarded/a'])
    for (const headers of [{ 'x-user': 'ann' }, { cookie: 'theme=dark' }, { 'x-forwarded-host': 'other.test' }])
      await site.visit('/a', headers)

    expect([site.events.store.length, site.files()]).toEqual([10, []])
  })

  test('a page with inputs is no file, and removes the one that its URL had', async () => {
    let isReading = false
    const byDevice = ({ request }) => `for ${request.get('user-agent')}`
    const routes = { '/device': byDevice, '/later': (visit) => (isReading ? byDevice(visit) : 'for all') }
    const site = await startMirrored(framework, { routes })
    await site.visit(['/device', '/device', '/later', '/other'], { 'user-agent': 'phone' })
    expect(site.events.store.map(({ inputs }) => inputs)).toEqual([['header:user-agent'], [], []])
    expect(site.files()).toEqual(['/later=.html', '/other=.html'])

    isReading = true
    await site.visit('/later?page=2')
    expect(site.files()).toEqual(['/later=.html', '/other=.html'])
    // An eviction invalidates nothing, so the file outlives it.
    const { store } = internalsOf(site.cache, 'test').core
    for await (const pages of store.scan()) for (const { key } of pages) await store.delete(key)
    await site.visit(['/later', '/later'], { 'user-agent': 'phone' })

    expect(site.events.store.at(-1)).toMatchObject({ url: '/later', inputs: ['header:user-agent'] })
    expect(readdirSync(site.folder.path('public/http/site.test')).join()).not.toContain('later')
    expect(site.files()).toEqual(['/other=.html'])
  })

  test('a page that the audit drops loses its file', async () => {
    let price = 3
    const site = await startMirrored(framework, { routes: { '/tea': () => `Tea: ${price}` } })
    await site.visit('/tea')
    expect(site.files()).toEqual(['/tea=.html'])
    price = 4
    await site.cache.audit('/tea')

    expect(site.files()).toEqual([])
  })

  test.each([
    ['forget', (site) => site.cache.forget('/a')],
    ['a tag', (site) => site.cache.clear(['posts:*'])],
    ['a soft invalidation', (site) => site.cache.invalidate('posts:7', { soft: true })],
    ["a visitor's write", (site) => site.request('/A/', { method: 'POST', headers: host })],
  ])('%s has removed the file when it resolves', async (_name, invalidate) => {
    const site = await startMirrored(framework, { routes: { '/a': registering((context) => context.tag('posts:7')) } })
    await site.visit(['/a', '/b'])
    await invalidate(site)

    expect(readdirSync(site.folder.path('public/http/site.test')).sort()).toEqual([
      'b=.html',
      'b=.html.br',
      'b=.html.gz',
    ])
  })

  test('expiry and a changed file are noticed with no request', async () => {
    const data = await tempFolder({ 'a.md': 'old' })
    const routes = {
      '/a': registering((context) => context.dependOn(data.path('a.md'))),
      '/b': registering((context) => context.expireIn('1m')),
    }
    const site = await startMirrored(framework, { routes, mirror: { interval: 5 } })
    await site.visit(['/a', '/b', '/c'])
    expect(site.files()).toHaveLength(3)
    await data.write('a.md', 'new')
    site.clock.advance(60_000)

    await expect.poll(site.files).toEqual(['/c=.html'])
  })

  test('no URL or host writes outside the directory, or to the file of another URL', async () => {
    const site = await startMirrored(framework)
    const paths = [
      '/../../x',
      '/%2e%2e/%2e%2e/x',
      '/a%2f..%2f..%2fx',
      '/..%5cx',
      '/a%00',
      '//x',
      '/%61',
      '/a=.html/b',
      `/${'x'.repeat(300)}`,
    ]
    await site.visit(paths)
    for (const name of ['..', '../..', '.pagekeep-1', 'a/b']) await site.visit('/', { host: name })

    expect(site.events.store.length).toBeGreaterThanOrEqual(paths.length)
    expect([site.files(), site.events.error]).toEqual([[], []])
  })
})

test('a file name never leaves its site, and only one path has it', () => {
  const piece = fc.constantFrom(
    '/',
    '.',
    '..',
    '%2e',
    '%2f',
    '%5c',
    '\\',
    'a',
    '%61',
    '%25',
    '%',
    '=',
    '%00',
    '%C3%A9',
    '%ff',
  )
  const owners = new Map()
  const property = fc.property(fc.array(piece, { maxLength: 6 }), (pieces) => {
    const path = `/${pieces.join('')}`
    const file = fileOf({ identity: { origin: 'http://site.test', path } }, 'html')
    if (!file) return
    expect(file).toMatch(/^http\/site\.test(\/[^/.\\\0][^/\\\0]*)+$/)
    expect(owners.get(file) ?? path).toBe(path)
    owners.set(file, path)
  })
  fc.assert(property, { seed: 7, numRuns: 5000 })

  expect(owners.size).toBeGreaterThan(20)
})

test('nothing is written through a symbolic link', async () => {
  const site = await startMirrored(express)
  mkdirSync(site.folder.path('outside'))
  await site.folder.link('public/http', 'outside')
  await site.visit(['/a', '/b'])

  expect(readdirSync(site.folder.path('outside'))).toEqual([])
  expect(site.events.error).toMatchObject([{ message: expect.stringContaining('symbolic link') }])
})

test('an invalidation at any point of the writing leaves no file', async () => {
  const site = await startMirrored(express)
  for (let turns = 0; turns < 120; turns += 3) {
    await site.get('/a', host)
    for (let turn = 0; turn < turns; turn++) await access('.')
    await site.cache.forget('/a')
    expect(site.files()).toEqual([])
  }
  await site.mirror.sync()

  expect([site.files(), site.events.error]).toEqual([[], []])
})

test('the number of pages is bounded, and closing removes them', async () => {
  const site = await startMirrored(express, { mirror: { maxPages: 2 } })
  await site.visit(['/a', '/b/c', '/d'])
  expect(site.files()).toHaveLength(2)
  await site.cache.close()

  expect(readdirSync(site.folder.path('public'), { recursive: true })).toEqual(['.pagekeep-1'])
})

test('leftovers go at start, and files of others stay', async () => {
  const record = '0'.repeat(36)
  const folder = await tempFolder({
    'public/http/site.test/old=.html': 'old',
    'public/http/site.test/robots.txt': 'mine',
    [`public/.pagekeep-1/${record}.html`]: 'damaged',
    // A record as version 1 of the layout has it, from a ledger that is gone.
    [`public/.pagekeep-1/${record}.json`]: readFileSync('test/fixtures/formats/static-record-1.bin'),
    'public/http/site.test/data=.json': 'old',
  })
  await (await startMirrored(express, { folder })).mirror.sync()

  expect(readdirSync(folder.path('public'), { recursive: true }).sort()).toEqual([
    '.pagekeep-1',
    'http',
    'http/site.test',
    'http/site.test/robots.txt',
  ])
})

for (const row of sharedStores) {
  describe.skipIf(row.skip)(`processes on ${row.name}`, () => {
    const newBacking = useBackings(row)

    async function filled() {
      const backing = newBacking()
      const another = (parts) =>
        startMirrored(express, { ...parts, options: { store: backing.open(), ...parts?.options } })
      const first = await another()
      await first.visit(['/a', '/b'])
      await expect.poll(first.files).toHaveLength(2)
      return { first, another }
    }

    test("a worker keeps another's good files at start, and removes those that it invalidates", async () => {
      const { first, another } = await filled()
      const second = await another({ folder: first.folder })
      await second.mirror.sync()
      await second.cache.forget('/a')

      expect(first.files()).toEqual(['/b=.html'])
    })

    test("another machine mirrors what it serves, and follows the first's invalidations", async () => {
      const { first, another } = await filled()
      const far = await another({ mirror: { interval: 5 } })
      await far.visit('/a')
      expect([far.events.hit.length, far.files()]).toEqual([1, ['/a=.html']])
      await first.cache.clear()

      await expect.poll(far.files).toEqual([])
    })

    test("a new version removes the old one's files", async () => {
      const { first, another } = await filled()
      await (await another({ folder: first.folder, options: { version: '2' } })).mirror.sync()

      expect(first.files()).toEqual([])
    })
  })
}

test.skipIf(lacks('redis-server'))('when the store cannot vouch for them, the files go', async ({ onTestFinished }) => {
  const redis = await startRedis()
  onTestFinished(() => redis.stop())
  const site = await startMirrored(express, { options: { store: redisStore({ url: redis.url, timeout: '2s' }) } })
  await site.visit('/a')
  await expect.poll(site.files).toHaveLength(1)
  await redis.kill()

  await expect(site.cache.forget('/a')).rejects.toThrow('pagekeep')
  expect(site.files()).toEqual([])
})

test.each([
  [{}, {}, 'option "dir"'],
  [{}, { dir: 'unused', interval: 0 }, 'more than zero'],
  [{ suffix: () => 'mobile' }, { dir: 'unused' }, 'the `suffix` option'],
])('refusal %#', (options, given, message) => {
  expect(() => staticFiles(testCache(options).cache, given)).toThrow(message)
})
