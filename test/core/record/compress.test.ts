import zlib from 'node:zlib'
import compression from 'compression'
import koaCompress from 'koa-compress'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { frameworks, koaVersions, sizedFrameworks, startSite } from '../../support/site.ts'
import { sharedStores, useBackings } from '../../support/stores.ts'

const text = Array.from({ length: 300 }, (_, line) => `<p>Line ${line} of the page</p>`).join('')
const accept = (encodings, more) => ({ 'accept-encoding': encodings, ...more })
const encodingOf = (response) => response.headers['content-encoding']
const ours = zlib.brotliCompressSync(text, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 6 } })
const compressorFor = (framework) => (framework.family === 'koa' ? koaCompress() : compression())

/** Fills the cache and waits for the encodings. */
async function compressed(site, headers = {}) {
  await site.get('/', headers)
  await expect
    .poll(async () =>
      (await site.get('/', accept('br', { host: headers.host ?? `127.0.0.1:${site.port}` }))).raw.equals(ours),
    )
    .toBe(true)
  return site
}

const places = sizedFrameworks.flatMap((framework) =>
  [false, true].map((wrap) => ({ name: framework.name, framework, wrap })),
)

describe.for(places)('$name, wrap: $wrap', ({ framework, wrap }) => {
  const start = (setup) => startSite(framework, { wrap, routes: { '/': () => text }, ...setup })

  test('negotiates by q-value, with the right length, Vary and validator', async () => {
    const site = await compressed(await start())
    const choices = {
      'gzip, deflate, br': 'br',
      'br;q=0.5, gzip': 'gzip',
      GZIP: 'gzip',
      '*': 'br',
      'br;q=0, zstd;q=0, *': 'gzip',
      'gzip;q=0.1, identity': undefined,
      deflate: undefined,
      zstd: zlib.zstdCompress && 'zstd',
      '': undefined,
    }
    const tags = new Map()

    for (const [header, encoding] of Object.entries(choices)) {
      const hit = await site.get('/', accept(header))

      expect([header, hit.outcome, encodingOf(hit), hit.text]).toEqual([header, 'hit', encoding, text])
      expect(hit.headers).toMatchObject({ 'content-length': String(hit.raw.length), vary: 'Accept-Encoding' })
      tags.set(encoding, hit.headers.etag)
    }
    expect(new Set(tags.values()).size).toBe(tags.size)
    expect(site.renders()).toBe(1)
  })

  test('answers a condition on any encoding’s ETag, a HEAD, and a range of the plain body', async () => {
    const site = await compressed(await start())
    const { etag } = (await site.get('/', accept('gzip'))).headers

    expect(await site.get('/', accept('br, gzip', { 'if-none-match': etag }))).toMatchObject({
      status: 304,
      headers: { etag },
    })
    expect((await site.request('/', { method: 'HEAD', headers: accept('br') })).headers['content-length']).toBe(
      String(ours.length),
    )
    expect(await site.get('/', accept('br', { range: 'bytes=0-2' }))).toMatchObject({ status: 206, text: '<p>' })
    expect((await site.get('/', { range: 'bytes=0-2', 'if-range': etag })).status).toBe(200)
  })

  test('shows the app its own ETag in If-Match', async () => {
    const routes = {
      'GET /': () => ({ body: text, headers: { ETag: '"v1"' } }),
      'PUT /': ({ req }) => req.headers['if-match'],
    }
    const site = await compressed(await start({ routes }))
    const { etag } = (await site.get('/', accept('br'))).headers

    expect([etag, (await site.request('/', { method: 'PUT', headers: { 'if-match': etag } })).text]).toEqual([
      '"v1~br"',
      '"v1"',
    ])
  })

  test('leaves no-transform, small bodies and images alone, and everything with compression: false', async () => {
    const routes = {
      '/': () => text,
      '/small': () => 'small',
      '/fixed': () => ({ body: text, headers: { 'Cache-Control': 'no-transform' } }),
      '/image': () => ({ body: Buffer.from(text), headers: { 'Content-Type': 'image/png' } }),
    }
    const [on, off] = [
      await start({ routes, options: { contentTypes: 'any' } }),
      await start({ options: { compression: false } }),
    ]
    const untouched = [
      [on, '/small'],
      [on, '/fixed'],
      [on, '/image'],
      [off, '/'],
    ]
    for (const [site, path] of untouched) await site.get(path)
    await compressed(on)

    for (const [site, path] of untouched) {
      const hit = await site.get(path, accept('br, gzip'))
      expect([path, hit.outcome, encodingOf(hit), hit.headers.vary]).toEqual([path, 'hit', undefined, undefined])
    }
  })

  test.for(['above', 'below'])(
    'keeps one page with compression middleware %s, which does no second pass',
    async (position) => {
      const site = await compressed(await start({ [position]: [compressorFor(framework)] }), accept('gzip'))

      expect([(await site.get('/', accept('identity'))).text, (await site.get('/', accept('gzip'))).text]).toEqual([
        text,
        text,
      ])
      expect([site.renders(), (await site.cache.stats()).pages]).toEqual([1, 1])
    },
  )
})

test.for(koaVersions)('$name middleware above reads the plain body, and its changes go out', async (framework) => {
  const addFooter = async (ctx, next) => {
    await next()
    if (ctx.get('x-footer')) ctx.body += 'footer'
  }
  const site = await compressed(
    await startSite(framework, { above: [koaCompress(), addFooter], routes: { '/': () => text } }),
  )

  const changed = await site.get('/', accept('gzip', { 'x-footer': '1' }))

  expect([changed.outcome, encodingOf(changed), changed.text]).toEqual(['hit', 'gzip', `${text}footer`])
})

test('encodings count against the store’s size', async () => {
  const site = await startSite(frameworks[1], { routes: {} })
  await site.cache.put('/', text)
  const { bytes } = await site.cache.get('/')

  await compressed(site)

  expect((await site.cache.get('/')).bytes).toBeGreaterThan(bytes + ours.length)
})

test('a page is not compressed until it has a hit from a client that takes encodings', async () => {
  const routes = { '/missed': () => `missed${text}`, '/plain': () => `plain${text}`, '/': () => text }
  const site = await startSite(frameworks[1], { routes })
  const brotli = vi.spyOn(zlib, 'brotliCompress')
  onTestFinished(() => vi.restoreAllMocks())

  await site.get('/missed', accept('br'))
  await site.cache.put('/put', `put${text}`)
  await site.get('/plain')
  expect((await site.get('/plain')).outcome).toBe('hit')
  // Pages are compressed in turn, so the others would have come before this one.
  await compressed(site)

  expect(brotli.mock.calls.map(([body]) => String(body))).toEqual([text])
})

test('a page that is rendered again keeps its encodings only if its body is the same', async () => {
  let body = text
  const site = await compressed(await startSite(frameworks[1], { routes: { '/': () => body } }))
  const brotli = vi.spyOn(zlib, 'brotliCompress')
  onTestFinished(() => vi.restoreAllMocks())
  const firstHit = async () => {
    await site.cache.forget('/')
    expect((await site.get('/')).outcome).not.toBe('hit')
    const hit = await site.get('/', accept('br'))
    return [hit.outcome, encodingOf(hit), hit.text]
  }

  expect(await firstHit()).toEqual(['hit', 'br', text])
  expect(brotli).not.toHaveBeenCalled()
  body = `${text}!`
  expect(await firstHit()).toEqual(['hit', undefined, body])
})

for (const row of sharedStores) {
  describe.skipIf(row.skip)(row.name, () => {
    const newBacking = useBackings(row)

    test('gives another process the encodings that one has made', async () => {
      const backing = newBacking()
      const host = 'example.test'
      const start = (options) =>
        startSite(frameworks[1], {
          options: { store: backing.open({ local: false }), ...options },
          routes: { '/': () => text },
        })
      await compressed(await start(), { host })

      const other = await start({ compression: false })

      await expect.poll(async () => (await other.get('/', accept('br', { host }))).raw.equals(ours)).toBe(true)
    })
  })
}
