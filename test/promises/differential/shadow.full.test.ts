import { Readable } from 'node:stream'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { cacheContext, csrfReplacer } from '../../../src/index.ts'
import { listen, read } from '../../support/http.ts'
import { frameworks, startSite, testCache } from '../../support/site.ts'
import { stacks } from '../../support/stacks.ts'
import { stores, useBackings } from '../../support/stores.ts'
import { csrf } from '../visitors.ts'
import { buildApp, holes, layouts, newWorld } from './app.ts'
import { anyCase, buildResponder } from './responses.ts'
import { edits, step } from './steps.ts'

/* In shadow mode a visitor gets every byte that they get with `enabled: false`, but for Cache-Status. */

const STEPS = 100

async function ask(site, path, request) {
  const response = await site.open(path, { ...request, headers: { host: 'example.test', ...request.headers } })
  const { status, statusMessage, body, headers } = await read(response)
  const { date, 'cache-status': _, ...rest } = headers
  return { status, statusMessage, headers: rest, body: body.toString('latin1'), trailers: { ...response.trailers } }
}

/** All that would make a live cache add to a response, or send another. */
const OPTIONS = { ttl: '2m', staleWhileRevalidate: '1m', staleIfError: '1h', cdn: { header: 'Cache-Tag' } }

for (const [rowAt, row] of stores.entries()) {
  describe.skipIf(row.skip)(`on ${row.name}`, () => {
    const newBacking = useBackings(row)
    const cases = layouts.map((layout, at) => ({
      ...layout,
      framework: frameworks[(at + rowAt) % 4],
      seed: 10 * rowAt + at,
    }))

    test.for(cases)(
      'a whole app: $framework.name, wrap: $wrap, compression: $compress',
      async ({ framework, seed, ...layout }) => {
        const { world, clock, folder } = await newWorld()
        const start = async (options) => {
          const { cache, events } = testCache({
            ...OPTIONS,
            now: clock.now,
            ...(!layout.wrap && { holes }),
            ...options,
          })
          return { cache, events, site: await listen(buildApp(framework, world, cache, layout)) }
        }
        const [shadow, disabled] = [
          await start({ shadow: true, store: newBacking().open() }),
          await start({ enabled: false }),
        ]

        for (const [at, next] of fc.sample(step, { seed, numRuns: STEPS }).entries()) {
          const { edit, leaves, behaviour, path, crowd, ...request } = next
          world.behaviour = behaviour
          if (edit) await edits[edit]({ world, folder, ...shadow }, at)
          if (!path) continue
          const expected = await ask(disabled.site, path, request)
          const answers = await Promise.all(Array.from({ length: crowd }, () => ask(shadow.site, path, request)))
          for (const answer of answers) expect(answer, `step ${at}: ${JSON.stringify(next)}`).toEqual(expected)
        }

        expect(shadow.events.error).toEqual([])
        expect((await shadow.cache.stats()).shadow.wouldHit).toBeGreaterThan(15)
      },
    )
  })
}

test.for(frameworks.flatMap((framework) => [false, true].map((wrap) => ({ ...framework, wrap }))))(
  'whatever an app does with Node’s response: $name, wrap: $wrap',
  async ({ wrap, ...framework }) => {
    const cases = fc.sample(anyCase, { seed: 5, numRuns: 50 })
    const [shadow, disabled] = [testCache({ ...OPTIONS, shadow: true }), testCache({ ...OPTIONS, enabled: false })]
    const sites = await Promise.all(
      [shadow, disabled].map(({ cache }) => listen(buildResponder(framework, cases, cache, wrap))),
    )

    for (const [at, { requests, ...spec }] of cases.entries()) {
      for (const request of requests) {
        const [answer, expected] = await Promise.all(sites.map((site) => ask(site, `/${at}`, request)))
        expect(answer, JSON.stringify({ request, ...spec }).replace(/x{99,}/, 'x…')).toEqual(expected)
      }
    }

    expect(shadow.events.error).toEqual([])
    expect((await shadow.cache.stats()).shadow.wouldHit).toBeGreaterThan(20)
  },
)

const TEXT = '<p>Text that makes the page worth compressing.</p>'.repeat(40)
const HTML = { 'Content-Type': 'text/html' }
const pieces = () => Readable.from([Buffer.from(TEXT), Buffer.from('end')])

test.for(stacks.flatMap((framework) => [false, true].map((hasHoles) => ({ ...framework, hasHoles }))))(
  'each kind of reply on $name, holes: $hasHoles',
  async ({ hasHoles, ...framework }) => {
    const { family } = framework
    const routes = {
      '/text': () => TEXT,
      '/bytes': () => ({ body: Buffer.from(TEXT), headers: HTML }),
      '/tagged': () => ({ body: TEXT, headers: { ETag: '"v1"', 'Cache-Control': 'max-age=60' } }),
      '/varies': () => ({ body: TEXT, headers: { Vary: 'X-Theme' } }),
      '/moved': () => ({ status: 301, body: 'moved', headers: { Location: '/text' } }),
      '/missing': () => ({ status: 404, body: 'no' }),
      '/fragment': async () => `${await cacheContext().fragment('part', () => 'part')}${TEXT}`,
      ...(hasHoles && { '/hole': () => `${cacheContext().hole('name')}${TEXT}` }),
      ...(family !== 'express' && {
        '/stream': () => ({ body: family === 'hono' ? Readable.toWeb(pieces()) : pieces(), headers: HTML }),
      }),
      ...(family === 'koa' && {
        '/blob': () => ({ body: new Blob([TEXT]), headers: HTML }),
        '/json': () => ({ body: { TEXT } }),
      }),
    }
    const above = [framework.hook(({ setHeader }) => void setHeader('Vary', 'Origin'))]
    const common = {
      ...OPTIONS,
      user: (request) => (request.headers ?? request.req.header())['x-user'],
      ...(hasHoles && { holes: { name: () => 'Ann' } }),
    }
    const start = (options) => startSite(framework, { routes, above, options: { ...common, ...options } })
    const [shadow, disabled] = [await start({ shadow: true }), await start({ enabled: false })]
    const variations = [
      {},
      {},
      { 'accept-encoding': 'gzip' },
      { 'if-none-match': '"v1"' },
      { range: 'bytes=0-9' },
      { 'x-user': 'a' },
      { 'x-user': 'a' },
    ]

    for (const path of Object.keys(routes)) {
      for (const request of [...variations.map((headers) => ({ headers })), { method: 'HEAD' }]) {
        const [answer, expected] = await Promise.all([shadow, disabled].map((site) => ask(site, path, request)))
        expect(answer, `${path} ${JSON.stringify(request)}`).toEqual(expected)
      }
    }

    expect(shadow.events.error).toEqual([])
    expect((await shadow.cache.stats()).shadow.wouldHit).toBeGreaterThan(30)
  },
)

test.for(frameworks)('a page with a token and no hole, in an app that has holes: $name', async (framework) => {
  const routes = { '/': ({ req }) => ({ body: `<form>${req.csrfToken()}</form>`, headers: { ETag: '"v1"' } }) }
  const common = { holes: { name: () => 'Ann' }, replacers: [csrfReplacer()] }
  const above = [csrf(() => 'a-token-of-some-length')]
  const start = (options) => startSite(framework, { routes, above, options: { ...common, ...options } })
  const [shadow, disabled] = [await start({ shadow: true }), await start({ enabled: false })]
  const expected = await ask(disabled, '/', {})

  expect([await ask(shadow, '/', {}), await ask(shadow, '/', {})]).toEqual([expected, expected])
  expect((await shadow.cache.stats()).shadow.wouldHit).toBe(1)
})
