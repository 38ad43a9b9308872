import { readdirSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { cacheContext, cacheRoute, responseCache } from '../../src/index.ts'
import { staticFiles } from '../../src/tools/static/index.ts'
import { tempFolder } from '../support/files.ts'
import { numbered, sizedFrameworks, testCache } from '../support/site.ts'
import { barrier } from '../support/time.ts'
import { startShadowSite } from './site.ts'

test.each([
  ['true', true],
  ['1', true],
  ['false', false],
  [undefined, false],
])('shadow: %j from the environment', async (shadow, isOn) => {
  expect((await testCache({ shadow }).cache.stats()).shadow).toEqual(isOn ? { wouldHit: 0, differed: 0 } : undefined)
})

test('any other text is refused', () => {
  expect(() => responseCache({ shadow: 'maybe' })).toThrow(/"shadow".*true or false/)
})

describe.for(sizedFrameworks)('$name', (framework) => {
  test('every request reaches the app, and Cache-Status says what would have happened', async () => {
    const site = await startShadowSite(framework, { routes: { '/': () => 'page' } })

    const [first, second] = await site.visit('/', 2)
    await site.cache.forget('/')
    const [third] = await site.visit('/')

    expect([first, second, third].map(({ headers }) => headers['cache-status'])).toEqual([
      'pagekeep; fwd=uri-miss; stored',
      'pagekeep; fwd=bypass; detail=shadow',
      'pagekeep; fwd=stale; stored; detail=invalidated',
    ])
    expect(site.renders()).toBe(3)
    expect(await site.cache.stats()).toMatchObject({ hits: 0, shadow: { wouldHit: 1, differed: 0 } })
  })

  test('nobody waits for another’s render of a page or a fragment', async () => {
    const gate = barrier()
    const part = (count) => async () => `part ${count === 1 ? await gate.wait() : count}`
    const site = await startShadowSite(framework, {
      options: { maxWait: '1h' },
      routes: { '/': ({ count }) => cacheContext().fragment('part', part(count)) },
    })
    const slow = site.visit('/')
    await gate.reached

    const [second, third] = await site.visit('/', 2)
    gate.open('1')
    await slow

    expect([second.text, third.text, await site.cache.hasFragment('part')]).toEqual(['part 2', 'part 3', false])
  })

  test('no old page stands in, and nothing is rendered in the background', async () => {
    const site = await startShadowSite(framework, {
      options: { ttl: '1m', staleWhileRevalidate: '1h', staleIfError: '1h', audit: 1 },
      routes: {
        '/': ({ count }) => (count === 4 ? { status: 500, body: 'down' } : `render ${count}`),
        '/new': numbered,
      },
    })
    await site.visit('/', 2)
    site.clock.advance(61_000)
    const [expired] = await site.visit('/')
    await site.cache.clear({ soft: true, rewarm: true })
    const [failed] = await site.visit('/')
    await site.visit('/new?utm_source=a', 3)
    await site.cache.close()

    expect([expired.text, failed.text]).toEqual(['render 3', 'down'])
    expect([site.renders(), site.renders('/new')]).toEqual([4, 3])
  })

  test('no CDN is purged or told of tags, and no static file is written', async () => {
    const purges = []
    const { root } = await tempFolder()
    const site = await startShadowSite(framework, {
      options: { cdn: { header: 'Cache-Tag', purge: (event) => purges.push(event) } },
      routes: { '/': [cacheRoute({ tags: ['home'] }), () => 'page'] },
    })
    const files = staticFiles(site.cache, { dir: root })

    const [stored] = await site.visit('/', 2)
    await files.sync()
    const written = readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())
    await site.cache.clear(['home'])
    await site.cache.close()

    expect([stored.cache.stored, stored.headers['cache-tag'], written, purges]).toEqual([true, undefined, [], []])
  })
})
