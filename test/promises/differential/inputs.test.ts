import cookieParser from 'cookie-parser'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { cacheContext } from '../../../src/index.ts'
import { listen } from '../../support/http.ts'
import { frameworks, testCache } from '../../support/site.ts'
import { isFull, sized } from '../../support/size.ts'
import { stores, useBackings } from '../../support/stores.ts'
import { fakeClock } from '../../support/time.ts'

const STEPS = sized(60, 150)
const SEED = 14
const PAGES = 3
const FRAGMENTS = 3

/** `request` is Express's `req` or Koa's `ctx`. */
const READS = {
  device: (request) => request.get('x-device'),
  partial: (request) => request.headers['hx-request'],
  agent: (request) => /Mobile/.test(request.headers['user-agent']),
  referer: (request) => request.get('referer'),
  language: (request) => request.acceptsLanguages('en', 'de'),
  type: (request) => request.accepts('html', 'json'),
  consent: ({ cookies }) => (cookies.get ? cookies.get('consent') : cookies.consent),
  shared: ({ viewLocals: { cookies } }) => (cookies.get ? cookies.get('consent') : cookies.consent),
  source: (request) => request.query.utm_source,
}

/** What middleware below the cache does to the request, for each page. */
const REPLACERS = [
  () => {},
  (request) => Object.assign(request, { headers: { ...request.headers } }),
  (request) => {
    for (const part of ['query', 'cookies']) Object.defineProperty(request, part, { value: { ...request[part] } })
  },
]

const sometimes = (...values) => fc.constantFrom(undefined, ...values)
const anyVisitor = fc.record({
  query: fc.constantFrom('', '', '?utm_source=mail', '?utm_source=ad', '?utm_medium=x&utm_source=ad'),
  headers: fc
    .record({
      'x-device': sometimes('phone', ''),
      'x-tenant-id': sometimes(undefined, 'a', 'b'),
      'hx-request': sometimes('true'),
      'user-agent': sometimes('Mobile Safari', 'Firefox'),
      referer: sometimes('http://a.test/'),
      'accept-language': sometimes('de', 'de-AT,de;q=0.9', 'en-GB,en', 'fr'),
      accept: sometimes('text/html', 'application/json', '*/*'),
      cookie: sometimes('consent=yes', '_ga=1; consent=no', '_ga=2'),
    })
    .map((headers) => Object.fromEntries(Object.entries(headers).filter(([, value]) => value !== undefined))),
})

/** A tree: each answer picks the branch that is read next. A fragment holds only those with higher numbers. */
function anyProgram(depth, firstFragment) {
  const next = depth > 1 ? fc.option(anyProgram(depth - 1, firstFragment), { freq: 3 }) : fc.constant(null)
  return fc.record({
    read: fc.constantFrom(...Object.keys(READS)),
    fragment: fc.integer({ min: firstFragment, max: 2 * FRAGMENTS }),
    branches: fc.tuple(next, next),
  })
}

async function run(program, request, world, isCached) {
  if (!program) return ''
  const answer = String(READS[program.read](request))
  const inner = world.fragments[program.fragment]
  const render = async () => `${world.edition} ${await run(inner, request, world, isCached)}`
  const fragment =
    inner && (await (isCached ? cacheContext().fragment(`f${program.fragment}`, { tags: ['all'] }, render) : render()))
  // An edit changes what is read, as well as what is printed.
  const branch = program.branches[(Buffer.from(answer).reduce((sum, byte) => sum + byte, 0) + world.edition) % 2]
  return `${program.read}=${answer} [${fragment ?? ''}] ${await run(branch, request, world, isCached)}`
}

function build(framework, world, cache, wrap) {
  const app = framework.create()
  const isExpress = framework.family === 'express'
  const use = (run) =>
    app.use(
      isExpress
        ? (req, res, next) => next(void run(req, res.locals))
        : (ctx, next) => void run(ctx, ctx.state) ?? next(),
    )
  if (isExpress) app.use(cookieParser())
  use((request, locals) => {
    Object.assign(locals, { cookies: request.cookies, tenant: request.get('x-tenant-id') })
  })
  if (cache && !wrap) app.use(cache)
  use((request) => REPLACERS[request.path.slice(1)](isExpress ? request : request.request))
  const handler = async ({ request, locals }) => {
    request.viewLocals = locals
    if (cache) cacheContext().tag('all')
    const body = await run(world.pages[request.params.page], request, world, cache !== undefined)
    return { body: `${locals.tenant} ${body}` }
  }
  framework.route(app, [{ method: 'get', path: '/:page', middleware: [], handler }])
  return cache && wrap ? cache.wrap(framework.listener(app)) : framework.listener(app)
}

async function compare({ framework, wrap, seed }, backing, options) {
  const sample = (arbitrary, numRuns, salt = 0) =>
    fc.sample(arbitrary, { seed: seed + 1000 * salt, numRuns, unbiased: true })
  const world = {
    edition: 0,
    pages: sample(anyProgram(3, 0), PAGES),
    fragments: Array.from({ length: FRAGMENTS }, (_, at) => sample(anyProgram(2, at + 1), 1, at + 1)[0]),
  }
  const clock = fakeClock()
  const common = { now: clock.now, ttl: '2m', staleWhileRevalidate: '1h', cookies: { ignore: ['consent'] }, ...options }
  // Two caches on one store stand for two processes.
  const nodes = []
  for (const store of [backing.open(), backing.open()]) {
    const { cache, events } = testCache({ store, ...common })
    nodes.push({ cache, events, site: await listen(build(framework, world, cache, wrap)) })
  }
  const uncached = await listen(build(framework, world))

  const anyStep = fc.record({
    page: fc.nat(PAGES - 1),
    crowd: fc.array(fc.constantFrom(...sample(anyVisitor, sized(6, 10))), { minLength: 1, maxLength: 3 }),
    // A cookie that is not ignored makes a bypass, which still shares fragments.
    isSignedIn: fc.nat(9).map((roll) => roll === 0),
  })
  const result = { requests: 0, hits: 0, wrong: [], lists: new Map() }
  const known = new Map()
  for (const [at, { page, crowd, isSignedIn }] of sample(anyStep, STEPS).entries()) {
    if (at % 25 === 24) clock.advance(150_000)
    if (at % 60 === 39) {
      world.edition++
      known.clear()
      await nodes[0].cache.clear({ tags: ['all'] })
    }
    const ask = async ({ query, headers: sent }, turn) => {
      const headers = { ...sent, host: 'site.test', ...(isSignedIn && { cookie: `sid=1; ${sent.cookie ?? ''}` }) }
      const request = [`/${page}${query}`, headers]
      const name = JSON.stringify(request)
      if (!known.has(name)) known.set(name, uncached.get(...request))
      const { status, text, outcome } = await nodes[(at + turn) % 2].site.get(...request)
      const expected = (await known.get(name)).text
      if (status !== 200 || text !== expected) result.wrong.push({ seed, at, request, outcome, text, expected })
      result.requests++
      if (outcome === 'hit') result.hits++
    }
    await Promise.all(crowd.map(ask))
  }
  for (const { url, inputs } of nodes.flatMap(({ events }) => events.store))
    result.lists.set(url[1], new Set(result.lists.get(url[1])).add(inputs.join()))
  expect(nodes.flatMap(({ events }) => events.error)).toEqual([])
  return result
}

const layouts = frameworks.flatMap((framework) =>
  [false, true].map((wrap) => ({ framework, name: framework.name, wrap })),
)
const QUICK = { memory: [2], Keyv: [7] }

for (const [rowAt, row] of stores.entries()) {
  const chosen = isFull ? (row.shared ? [rowAt - 1, 8 - rowAt] : [...layouts.keys()]) : QUICK[row.name]
  if (!chosen) continue

  describe.skipIf(row.skip)(`handlers that read random inputs, on ${row.name}`, () => {
    const newBacking = useBackings(row)
    const cases = chosen.map((at) => ({ ...layouts[at], seed: SEED + 100 * rowAt + at }))

    test.for(cases)('answer as an uncached copy does: $name, wrap: $wrap', async (each) => {
      const { wrong, hits, requests, lists } = await compare(each, newBacking())

      expect(wrong).toEqual([])
      expect(hits / requests).toBeGreaterThan(0.3)
      expect(Math.max(...[...lists.values()].map(({ size }) => size))).toBeGreaterThan(1)
    })

    if (row.shared) return
    test('answer wrongly with `inputs: false`', async () => {
      const { wrong, requests } = await compare(cases[0], newBacking(), { inputs: false })

      expect(wrong.length / requests).toBeGreaterThan(0.3)
    })
  })
}
