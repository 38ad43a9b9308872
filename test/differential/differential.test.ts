import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { tempFolder } from '../support/files.ts'
import { listen } from '../support/http.ts'
import { frameworks, testCache } from '../support/site.ts'
import { stores, useBackings } from '../support/stores.ts'
import { fakeClock } from '../support/time.ts'
import { buildApp, holes, paths } from './app.ts'

const STEPS = 120
const SEED = 8

const rarely = (value) => fc.oneof({ weight: 5, arbitrary: fc.constant({}) }, { weight: 1, arbitrary: value })
const visit = fc.record({
  path: fc.constantFrom(...paths),
  method: fc.constantFrom('GET', 'GET', 'GET', 'GET', 'HEAD'),
  crowd: fc.constantFrom(2, 2, 6),
  headers: fc
    .tuple(
      fc.constantFrom({}, {}, { cookie: '_ga=1' }, { cookie: 'sid=a' }, { cookie: 'sid=b' }, { authorization: 'c' }),
      fc.constantFrom({}, { 'accept-encoding': 'gzip' }, { 'accept-encoding': 'gzip, br' }),
      fc.constantFrom({ 'accept-language': 'en' }, { 'accept-language': 'de' }),
      rarely(fc.constant({ 'if-none-match': '"unknown"' })),
    )
    .map((parts) => Object.assign({ host: 'example.test' }, ...parts)),
})

/** Each changes the world, and tells the cache as an app would. */
const edits = {
  post({ world, cache }, value) {
    const id = (value % 3) + 1
    world.posts[id] = value % 5 === 0 ? null : `post ${value}`
    return cache.invalidate(`posts:${id}`)
  },
  postByUrl({ world, cache }, value) {
    world.posts[2] = `post ${value}`
    return cache.forget('/', '/posts/*')
  },
  sidebar({ world, cache }, value) {
    world.sidebar = value
    return value % 2 ? cache.forgetFragment('sidebar') : cache.clear(['sidebar'])
  },
  file: ({ folder }, value) => folder.write('about.md', `about ${value}`),
  offer({ world, cache }) {
    world.offerEnds = world.clock.now() + 60_000
    return cache.clear({ tags: 'offer', rewarm: true })
  },
  write({ world, site }, value) {
    world.data = value
    return site.request('/data', { method: 'POST' })
  },
  time: ({ world }) => world.clock.advance(45_000),
}

const step = fc.oneof(
  { weight: 6, arbitrary: visit },
  { weight: 1, arbitrary: fc.record({ edit: fc.constantFrom(...Object.keys(edits)) }) },
)
const answerOf = ({ status, text, headers }) => ({
  status,
  text,
  type: headers['content-type'],
  location: headers.location,
})

async function compare(framework, backing, layout, seed) {
  const folder = await tempFolder({ 'about.md': 'about' })
  const clock = fakeClock()
  const world = {
    clock,
    posts: { 1: 'a', 2: 'b', 3: 'c' },
    sidebar: 0,
    data: 0,
    offerEnds: clock.now() + 60_000,
    file: folder.path('about.md'),
  }
  // Two caches on one store stand for two processes. Visitors and edits go to either.
  const nodes = []
  for (const store of [backing.open(), backing.open()]) {
    const { cache, events } = testCache({
      store,
      now: clock.now,
      ttl: '2m',
      staleWhileRevalidate: '1m',
      ...(!layout.wrap && { holes }),
    })
    nodes.push({ cache, events, site: await listen(buildApp(framework, world, cache, layout)) })
  }
  const uncached = await listen(buildApp(framework, world, undefined, layout))

  let hits = 0
  for (const [at, { edit, path, crowd, ...request }] of fc.sample(step, { seed, numRuns: STEPS }).entries()) {
    if (edit) {
      await edits[edit]({ world, folder, ...nodes[at % 2] }, at)
      continue
    }
    const expected = answerOf(await uncached.request(path, request))
    for (const response of await Promise.all(
      Array.from({ length: crowd }, (_, each) => nodes[each % 2].site.request(path, request)),
    )) {
      const context = `step ${at}: ${path} ${JSON.stringify(request)} gave ${response.headers['cache-status']}`
      expect(answerOf(response), context).toEqual(expected)
      expect([undefined, ...(request.headers['accept-encoding']?.split(', ') ?? [])], context).toContain(
        response.headers['content-encoding'],
      )
      if (response.outcome === 'hit') hits++
    }
  }
  expect(nodes.flatMap(({ events }) => events.error)).toEqual([])
  expect(hits).toBeGreaterThan(30)
}

const layouts = [
  { wrap: false, compress: 'above' },
  { wrap: false, compress: 'below' },
  { wrap: false, compress: 'none' },
  { wrap: true, compress: 'below' },
]

for (const [rowAt, row] of stores.entries()) {
  describe.skipIf(row.skip)(`a cached and an uncached app agree on ${row.name}`, () => {
    const newBacking = useBackings(row)
    // Every layout meets every framework on memory, and over the four shared stores.
    const cases = layouts.flatMap((layout, at) =>
      (row.shared ? [frameworks[(at + rowAt) % frameworks.length]] : frameworks).map((framework) => ({
        ...layout,
        framework,
        name: framework.name,
      })),
    )

    test.for(cases.map((each, at) => ({ ...each, seed: SEED + 100 * rowAt + at })))(
      '$name, wrap: $wrap, compression: $compress',
      ({ framework, seed, ...layout }) => compare(framework, newBacking(), layout, seed),
    )
  })
}
