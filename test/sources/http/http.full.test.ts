import { execFile } from 'node:child_process'
import { hasSubscribers } from 'node:diagnostics_channel'
import { fileURLToPath } from 'node:url'
import * as undici from 'undici'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { cacheContext, cacheRoute } from '../../../src/index.ts'
import { trackHttp } from '../../../src/sources/http/index.ts'
import { cacheAdmin } from '../../../src/tools/admin/index.ts'
import { runtimes } from '../../node/runtimes.ts'
import { freePort, listen } from '../../support/http.ts'
import { sizedFrameworks, startSite, testCache } from '../../support/site.ts'
import { barrier } from '../../support/time.ts'
import { watchWarnings } from '../../support/warnings.ts'
import { clients, startApi, startFront } from './api.ts'

const [express, koa] = ['express', 'koa'].map((name) => sizedFrameworks.findLast(({ family }) => family === name))
const MINUTE = 60_000

describe.each([express, koa])('on $name', (framework) => {
  describe.each(clients)('through $name', (client) => {
    test('each of many pages at once depends on its own call, in fragments too', async () => {
      const site = await startFront(framework, await startApi(), { client })
      const paths = Array.from({ length: 12 }, (_, n) => `${n % 3 ? '' : '/fragment'}/p${n}`)
      await Promise.all(paths.map((path) => site.get(path)))

      for (const [n, path] of paths.entries()) {
        await site.tracking.changed({ tags: `p${n}` })
        expect(await site.stored(...paths), path).toEqual(paths.map((_, other) => other > n))
      }
      expect(site.events.error).toEqual([])
    })

    test('a page is not stored if its call fails, is cut short or has not ended', async () => {
      const unanswered = barrier()
      const api = await startApi({
        ...Object.fromEntries([401, 403, 404, 408, 429, 500, 503].map((status) => [status, { status }])),
        reset: (req) => req.socket.destroy(),
        cut: (_req, res) => res.writeHead(200, { 'content-length': 9 }).write('a', () => res.destroy()),
        never: () => unanswered.wait(),
      })
      const routes = (call) => ({
        '/late': () => Promise.race([call('never'), unanswered.reached.then(() => 'No time')]),
      })
      const site = await startFront(framework, api, { client, routes })
      const failing = ['/401', '/403', '/408', '/429', '/500', '/503', '/reset', '/cut', '/fragment/500', '/late']

      for (const path of ['/404', ...failing]) await site.get(path)

      expect(await site.stored('/404')).toEqual([true])
      expect(site.events.skip.map(({ url, reason }) => [url, reason])).toEqual(
        failing.map((path) => [path, 'upstream-failed']),
      )
    })

    test.runIf(client.followsRedirects !== false)('a redirect is followed, even to another origin', async () => {
      const cdn = await startApi({ broken: { status: 500 } })
      const to = (location) => ({ status: 302, headers: { location } })
      const api = await startApi({ near: to('/a'), far: to(`${cdn.origin}/b`), broken: to(`${cdn.origin}/broken`) })
      const site = await startFront(framework, api, { client })
      for (const path of ['/near', '/far', '/broken']) await site.get(path)
      expect(await site.stored('/near', '/far', '/broken')).toEqual([true, true, false])

      await site.tracking.changed({ tags: 'b' })

      expect(await site.stored('/near', '/far')).toEqual([true, false])
    })

    test('a POST outside a render invalidates its origin’s pages, and one within a render does not', async () => {
      const routes = (call) => ({ 'POST /save': () => call('save', 'POST'), '/query': () => call('graphql', 'POST') })
      const site = await startFront(framework, await startApi(), { client, routes })
      await site.get('/a')
      await site.get('/query')
      await site.get('/query', { cookie: 'session=1' })
      expect(await site.stored('/a', '/query')).toEqual([true, true])

      await site.request('/save', { method: 'POST' })
      expect(await site.stored('/a', '/query')).toEqual([false, false])

      await site.get('/a')
      await site.call('job', 'DELETE')
      expect(await site.stored('/a')).toEqual([false])
    })
  })
})

test.each(clients)('through $name, the API gets the same request with tracking as without', async (client) => {
  const api = await startApi()
  const site = await startFront(express, api, { client })
  await site.get('/a')
  await site.tracking.close()
  await site.call('a')

  expect(api.received[0]).toEqual(api.received[1])
})

test.each(clients)('through $name, a page whose API refuses the connection is not stored', async (client) => {
  const site = await startFront(express, { origin: `http://127.0.0.1:${await freePort()}` }, { client })

  expect((await site.get('/a')).text).toBe('Page fallback')
  expect(await site.stored('/a')).toEqual([false])
})

test.each([
  { name: 'nothing', minutes: 5 },
  { name: 'nothing, under maxTtl', tracking: { maxTtl: '2m' }, minutes: 2 },
  { name: 'nothing, on a route with a ttl', ttl: '1h', minutes: 60 },
  { name: 'max-age and an Age', headers: { 'cache-control': 'private, max-age=180', age: '60' }, minutes: 2 },
  {
    name: 's-maxage, on a route with a ttl',
    headers: { 'cache-control': 'max-age=0, s-maxage=600' },
    ttl: '1h',
    minutes: 10,
  },
  { name: 'no-cache', headers: { 'cache-control': 'no-cache, max-age=0' }, minutes: 5 },
])('a page whose API says $name lives $minutes minutes', async ({ headers, tracking, ttl, minutes }) => {
  const routes = (call) => ({ '/page': [cacheRoute({ ttl }), () => call('a')] })
  const site = await startFront(express, await startApi({ a: { headers } }), { tracking, routes })
  await site.get('/page')

  const { cachedAt, expiresAt } = await site.cache.get('/page')
  expect(expiresAt - cachedAt).toBe(minutes * MINUTE)
})

describe('tags', () => {
  test.each([
    { name: 'Surrogate-Key', value: 'x y' },
    { name: 'Cache-Tag', value: 'x, y' },
    { name: 'Cache-Groups', value: '"x", "y"' },
    { name: 'X-Cache-Tags', value: 'x y' },
    { name: 'X-GraphQL-Keys', value: 'x y', tracking: { tagHeader: 'X-GraphQL-Keys' } },
  ])('are read from $name', async ({ name, value, tracking }) => {
    const site = await startFront(express, await startApi({ a: { headers: { [name]: value } } }), { tracking })
    await site.get('/a')

    await site.tracking.changed({ tags: 'z' })
    expect(await site.stored('/a')).toEqual([true])
    await site.tracking.changed({ tags: ['z', 'y'] })
    expect(await site.stored('/a')).toEqual([false])
  })

  test.each(['*', 'posts:*', 'posts:7', 'pagekeep-sql:*', 'N*r;L', 't#k[uP', 'żółw'])(
    '%s is only text',
    async (tag) => {
      const header = (text) => ({ headers: { 'x-cache-tags': Buffer.from(text).toString('latin1') } })
      const routes = () => ({ '/own': () => cacheContext().tag('posts:7') && 'Own' })
      const site = await startFront(express, await startApi({ a: header(tag), b: header('posts:8') }), { routes })
      for (const path of ['/a', '/b', '/own']) await site.get(path)

      await site.tracking.changed({ tags: tag })
      expect(await site.stored('/a', '/b', '/own')).toEqual([false, true, true])
      await site.cache.clear({ tags: 'posts:*' })
      expect(await site.stored('/b')).toEqual([true])
    },
  )

  test.each([
    { name: 'none', value: '' },
    { name: 'too many', value: Array.from({ length: 501 }, (_, n) => n).join(' ') },
    { name: 'one that is too long', value: 'x'.repeat(1025) },
  ])('a page with $name is invalidated by any change at its origin', async ({ value }) => {
    const site = await startFront(express, await startApi({ a: { headers: { 'surrogate-key': value } } }))
    await site.get('/a')
    expect(await site.stored('/a')).toEqual([true])

    await site.tracking.changed({ tags: 'another' })

    expect(await site.stored('/a')).toEqual([false])
  })
})

describe('changed()', () => {
  test('reaches one origin or all, and no page that called an origin which is not listed', async () => {
    const apis = { a: await startApi(), b: await startApi(), c: await startApi() }
    const routes = { '/:name': async ({ request }) => (await fetch(`${apis[request.params.name].origin}/x`)).text() }
    const site = await startSite(express, { routes })
    const tracking = trackHttp(site.cache, [apis.a.origin, new URL(apis.b.origin)])
    const stored = () => Promise.all(Object.keys(apis).map((name) => site.cache.has(`/${name}`)))
    for (const name in apis) await site.get(`/${name}`)

    await tracking.changed({ origin: apis.a.origin })
    expect(await stored()).toEqual([false, true, true])
    await tracking.changed()
    expect(await stored()).toEqual([false, false, true])
    await expect(tracking.changed({ origin: apis.c.origin })).rejects.toThrow('which trackHttp() was not')
  })

  test('invalidates again after `lag`', async () => {
    const site = await startFront(express, await startApi(), { tracking: { lag: 300 } })
    const cleared = []
    site.cache.on('cleared', ({ tags }) => cleared.push(tags))
    await site.tracking.changed()
    expect(cleared).toHaveLength(1)

    await expect.poll(() => cleared).toEqual([cleared[0], cleared[0]])
  })

  test('serves the old page meanwhile with `soft`', async () => {
    const site = await startFront(express, await startApi(), { tracking: { soft: true } })
    await site.get('/a')

    await site.tracking.changed()

    await site.get('/a')
    expect(site.events.hit).toMatchObject([{ stale: true }])
  })

  test('renders the page again with `rewarm`', async () => {
    const api = await startApi()
    const site = await startFront(express, api, { tracking: { rewarm: true } })
    await site.get('/a')

    await site.tracking.changed()

    await expect.poll(async () => [api.received.length, ...(await site.stored('/a'))]).toEqual([2, true])
  })
})

test.each([
  ['https://cms.example.com/api', "with no path, query or password. Pass 'https://cms.example.com'"],
  ['https://me:secret@cms.example.com?key=secret', "Pass 'https://cms.example.com'"],
  ['cms.example.com', 'not a URL beginning with http:// or https://'],
  [undefined, 'not a URL'],
])('the origin %s is refused', (origin, message) => {
  const track = () => trackHttp(testCache().cache, [origin])
  expect(track).toThrow(message)
  expect(track).not.toThrow('secret')
})

test('the admin page names the origin, and the call that set the expiry or failed, without its query', async () => {
  const api = await startApi({ a: { headers: { 'cache-control': 'max-age=90' } }, down: { status: 503 } })
  const routes = (call) => ({ '/page/:name': ({ request }) => call(`${request.params.name}?token=secret`) })
  const site = await startFront(express, api, { routes })
  const token = 'a-token-for-tests'
  const admin = await listen(express.create().use(cacheAdmin(site.cache, { token, path: '/_cache' })))
  const inspect = async (path) => {
    await site.get(path)
    return (await admin.get(`/_cache/api/inspect?url=${path}`, { authorization: `Bearer ${token}` })).text
  }

  const answers = [await inspect('/page/a'), await inspect('/page/b'), await inspect('/page/down')]

  expect(answers[0]).toContain(`${api.origin}: any change`)
  expect(answers[0]).toContain(`of the answer to GET ${api.origin}/a"`)
  expect(answers[1]).toContain(`that called an API (GET ${api.origin}/b)`)
  expect(answers[2]).toContain(`GET ${api.origin}/down: 503`)
  expect(answers.join()).not.toContain('secret')
})

test.each([
  { name: 'declare nothing', warns: true },
  { name: 'have a tag', rule: { tags: 'cms' }, warns: false },
  { name: 'have a lifetime', rule: { ttl: '1m' }, warns: false },
  { name: 'are tracked', isTracked: true, warns: false },
])('pages that call an origin and $name cause a warning: $warns', async ({ rule, isTracked, warns }) => {
  const [api, messages] = [await startApi(), watchWarnings()]
  const routes = { '/:name': [cacheRoute(rule), async () => (await fetch(`${api.origin}/a?token=secret`)).text()] }
  const site = await startSite(express, { routes, options: { warnings: true } })
  if (isTracked) trackHttp(site.cache, api.origin)

  for (let page = 0; page < 25; page++) await site.get(`/${page}`)

  const line = expect.stringContaining(`Add \`trackHttp(cache, ['${api.origin}'])\``)
  expect(messages('PAGEKEEP_UNTRACKED_ORIGIN')).toEqual(warns ? [line] : [])
  expect(messages('PAGEKEEP_UNTRACKED_ORIGIN').join().includes('webhook call `changed()`')).toBe(warns)
})

test('a runtime whose fetch has no channels is named', () => {
  const messages = watchWarnings()
  vi.stubGlobal('Bun', {})
  onTestFinished(() => vi.unstubAllGlobals())

  trackHttp(testCache({ warnings: true }).cache, 'https://cms.example.com')

  expect(messages('PAGEKEEP_HTTP_UNSUPPORTED')).toEqual([expect.stringContaining('on Bun')])
})

test('closing the cache ends the watch', async () => {
  const { cache } = testCache()
  const { dispatch } = undici.Pool.prototype
  trackHttp(cache, 'https://cms.example.com')
  const watch = () => [hasSubscribers('undici:request:headers'), undici.Pool.prototype.dispatch !== dispatch]
  expect(watch()).toEqual([true, true])

  await cache.close()

  expect(watch()).toEqual([false, false])
})

const newer = runtimes.filter(({ name }) => ['Node 22', 'Node 24', 'Node 26'].includes(name))

test.skipIf(newer[0].skip).each(newer)(
  'every client is tracked on $name too',
  async (runtime) => {
    const [node, file] = [await runtime.install(), fileURLToPath(import.meta.url)]
    const args = ['node_modules/vitest/vitest.mjs', 'run', '--mode', 'full', file, '--testNamePattern', 'through']
    const failure = await new Promise((resolve) =>
      execFile(node, args, (error, stdout, stderr) => resolve(error && stdout + stderr)),
    )
    expect(failure).toBeNull()
  },
  300_000,
)
