import { describe, expect, test } from 'vitest'
import { doNotCache } from '../../src/index.ts'
import { showWarmed } from '../../src/tools/cli/views.ts'
import { lacksBrowser, useBrowser } from '../support/browser.ts'
import { freePort, listen } from '../support/http.ts'
import { frameworks, numbered, sizedFrameworks, startSite, testCache } from '../support/site.ts'
import { isFull } from '../support/size.ts'
import { barrier, nextEvent } from '../support/time.ts'

const redirect =
  (location, status = 302) =>
  () => ({ status, headers: { location }, body: 'moved' })
const outcomes = ({ results }) => results.map(({ url, outcome }) => `${url} ${outcome}`)

describe.each(sizedFrameworks)('$name', (framework) => {
  async function start(routes = {}, options = {}) {
    const site = await startSite(framework, { options, routes: { ...routes, '/:name': numbered } })
    return { ...site, warm: (given) => site.cache.warm({ baseUrl: site.origin, ...given }) }
  }

  test.each([true, false])('says what became of each URL, with cacheStatus %s', async (cacheStatus) => {
    const routes = {
      '/checkout': [doNotCache(), numbered],
      '/sign-in': () => ({ headers: { 'set-cookie': 'sid=1' }, body: 'form' }),
      '/broken': () => ({ status: 500, body: 'no' }),
    }
    const site = await start(routes, { cacheStatus })
    await site.get('/old')
    const result = await site.warm({
      urls: ['/new', '/old', '/checkout', '/sign-in', '/broken', 'no-slash', '/new#top'],
    })

    expect(result).toMatchObject({ stored: 1, cached: 1, uncacheable: 2, failed: 2, aborted: false })
    expect(result.results).toMatchObject([
      { url: '/new', outcome: 'stored', status: 200 },
      { url: '/old', outcome: 'cached' },
      { outcome: 'uncacheable', reason: 'opted-out' },
      { outcome: 'uncacheable', reason: 'set-cookie', message: 'The response sets a cookie. (sid)' },
      { outcome: 'failed', status: 500 },
      { url: 'no-slash', outcome: 'failed', message: expect.stringContaining("a path that starts with '/'") },
    ])
    expect((await site.get('/new')).text).toBe('render 2')
  })

  test('a stored 404 says that it is one, each time', async () => {
    const site = await start({ '/psots': () => ({ status: 404, body: 'no' }) }, { statuses: [200, 404] })
    for (const outcome of ['stored', 'cached'])
      expect((await site.warm({ urls: ['/psots'] })).results).toMatchObject([
        { outcome, status: 404, message: expect.stringContaining('answered 404') },
      ])
    expect(showWarmed(await site.warm({ urls: ['/psots'] }))).toMatch(/psots +The app answered 404/)
  })

  test.each([true, false])('in shadow mode a stored page is no problem, with cacheStatus %s', async (cacheStatus) => {
    const site = await start({}, { shadow: true, cacheStatus })
    await site.get('/old')

    expect(outcomes(await site.warm({ urls: ['/new', '/old'] }))).toEqual(['/new stored', '/old cached'])
  })

  test('a streamed page counts as stored only if it was', async () => {
    const stream = (size) => (request, second) => {
      const res = request.res ?? second
      request.respond = false
      res.writeHead(200, { 'content-type': 'text/html' }).write('start')
      res.end('x'.repeat(size))
    }
    const site = await start(
      { '/small': [stream(1), numbered], '/large': [stream(2000), numbered] },
      { maxBodySize: 1000 },
    )

    expect((await site.warm({ urls: ['/small', '/large'] })).results).toMatchObject([
      { outcome: 'stored' },
      { reason: 'too-large' },
    ])
  })

  test('tracking parameters are dropped, so that the page is stored', async () => {
    const site = await start()

    expect(outcomes(await site.warm({ urls: ['/a?utm_source=x&page=2'] }))).toEqual(['/a?page=2 stored'])
  })

  test('nothing but the given origin is requested', async () => {
    const seen = []
    const other = await listen((req, res) => res.end(String(seen.push(req.url))))
    const host = `127.0.0.1:${other.port}`
    const site = await start({
      '/moved': redirect('/here'),
      '/away': redirect(`${other.origin}/a`),
      '/sly': redirect(`//${host}/b`),
      '/loop': redirect('/loop'),
    })
    const { results } = await site.warm({
      urls: ['/moved', '/away', '/sly', '/loop', `${other.origin}/c`, `//${host}/d`, `/\\${host}/e`],
    })

    expect(results.slice(0, 5)).toMatchObject([
      { outcome: 'stored', redirectedTo: '/here' },
      { outcome: 'uncacheable', status: 302 },
      { outcome: 'uncacheable', status: 302 },
      { outcome: 'failed', message: 'more than 5 redirects' },
      { outcome: 'failed', message: expect.stringContaining('is not the origin being warmed') },
    ])
    expect(seen).toEqual([])
  })

  test('a public site is warmed through a private address', async () => {
    const site = await start()
    const headers = { Host: 'site.test', 'X-Forwarded-Proto': 'https' }
    await site.warm({ urls: ['https://site.test/a'], headers })

    expect((await site.get('/a', headers)).outcome).toBe('hit')
  })

  test('popular warms the most visited', async () => {
    const site = await start()
    for (const path of ['/a', '/b', '/b', '/c', '/c', '/c']) await site.get(path)
    await site.cache.clear()

    expect(outcomes(await site.warm({ popular: 2 }))).toEqual(['/c stored', '/b stored'])
  })

  test('only so many requests are under way, and an abort keeps what was done', async () => {
    const gate = barrier()
    const site = await start({ '/slow': () => gate.wait().then(() => 'slow') })
    const stop = new AbortController()
    const warming = site.warm({ urls: ['/a', '/slow?1', '/slow?2', '/b'], concurrency: 2, signal: stop.signal })
    await expect.poll(() => site.renders('/slow')).toBe(2)
    stop.abort()

    expect(await warming).toMatchObject({ aborted: true, results: [{ url: '/a' }] })
    expect(site.renders('/:name')).toBe(1)
    gate.open()
  })
})

describe('choosing URLs', () => {
  const start = () => startSite(frameworks[1], { routes: { '/{*path}': numbered } })

  async function* endless() {
    for (let at = 1; ; at++) yield `/${at}`
  }

  test.each([
    ['an async iterable, up to a limit', { urls: endless(), limit: 2 }, ['/1', '/2']],
    ['a function', { urls: async () => new Set(['/a']) }, ['/a']],
    ['text', { urls: '# pages\n/a\n/café' }, ['/a', '/caf%C3%A9']],
    ["a file's bytes", { urls: Buffer.from('\uFEFF/a\r\n', 'utf16le') }, ['/a']],
    ['filters', { urls: ['/a/1', '/A/2', '/b'], include: '/a/*', exclude: /1$/ }, ['/A/2']],
  ])('%s', async (_name, options, urls) => {
    const site = await start()
    const progress = []
    const { results } = await site.cache.warm({
      baseUrl: site.origin,
      ...options,
      onProgress: (each) => progress.push(each),
    })

    expect(results.map(({ url }) => url)).toEqual(urls)
    expect(progress.at(-1)).toMatchObject({ done: urls.length, total: urls.length, outcome: 'stored' })
  })

  test('the first URL can name the origin', async () => {
    const site = await start()

    expect(outcomes(await site.cache.warm({ urls: [new URL('/a', site.origin), '/b'] }))).toEqual([
      '/a stored',
      '/b stored',
    ])
  })

  test('a throwing onProgress is an error event', async () => {
    const site = await start()
    const failure = nextEvent(site.cache, 'error')
    await site.cache.warm({ urls: [`${site.origin}/a`], onProgress: () => Promise.reject(new Error('no bar')) })

    expect((await failure).message).toBe('no bar')
  })
})

test('a server that is down or silent fails its URLs', async () => {
  const { cache } = testCache()
  const silent = await listen(() => {})

  expect((await cache.warm({ urls: ['/a'], baseUrl: silent.origin, timeout: 1 })).results[0].message).toBe(
    'no whole answer within 1 ms',
  )
  expect((await cache.warm({ urls: [`http://127.0.0.1:${await freePort()}/`] })).results[0].message).toContain(
    'ECONNREFUSED',
  )
})

test('closing the cache stops a warm-up', async () => {
  const { cache } = testCache()
  const gate = barrier()
  const warming = cache.warm({ urls: ['/a'], baseUrl: (await listen(gate.wait)).origin })
  await gate.reached
  await cache.close()

  expect((await warming).aborted).toBe(true)
})

test.each([
  [{}, 'needs "urls", "sitemap" or "popular"'],
  [{ urls: ['/a'] }, 'needs a base URL'],
  [{ urls: 7 }, 'option "urls"'],
  [{ urls: () => 7 }, "the result of warm()'s urls()"],
  [{ urls: [], baseUrl: 'localhost:3000' }, 'an http or https URL'],
  [{ urls: [], concurrency: 0 }, 'from 1 to 256'],
  [{ urls: [], headers: { a: 'b\r\nc: d' } }, 'header names and values'],
])('%j is refused', async (options, message) => {
  await expect(testCache().cache.warm(options)).rejects.toThrow(message)
})

describe.skipIf(!isFull || lacksBrowser)('in a browser', () => {
  const newVisitor = useBrowser()

  test.each([true, false])('a warmed page that varies is a hit, with compression %s', async (compression) => {
    const page = () => ({ headers: { vary: 'Accept, Accept-Encoding, Accept-Language' }, body: 'word '.repeat(500) })
    const site = await startSite(frameworks[1], { options: { compression }, routes: { '/': page } })
    await site.cache.warm({ urls: [site.origin] })
    const response = await (await newVisitor()).goto(site.origin)

    expect(response.headers()['cache-status']).toMatch(/^pagekeep; hit/)
  })
})
