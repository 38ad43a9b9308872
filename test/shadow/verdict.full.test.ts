import { readFileSync } from 'node:fs'
import session from 'express-session'
import pg from 'pg'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { cacheContext, csrfReplacer, memoryStore } from '../../src/index.ts'
import { trackHttp } from '../../src/sources/http/index.ts'
import { trackSql } from '../../src/sources/sql/index.ts'
import { csrf } from '../promises/visitors.ts'
import { lacksServer, useDatabases } from '../sources/sql/contract.ts'
import { tempFolder } from '../support/files.ts'
import { listen } from '../support/http.ts'
import { stacks } from '../support/stacks.ts'
import { stores, useBackings } from '../support/stores.ts'
import { endGrace } from './grace.ts'
import { startShadowSite } from './site.ts'

vi.mock('node:timers/promises', async (load) => (await import('./grace.ts')).withFakeGrace(await load()))

const newDatabase = useDatabases()
const [express] = stacks

/** Lets shadow mode judge, until it has counted this many differences. */
const judged = (site, differed) =>
  expect
    .poll(async () => {
      const begun = endGrace()
      return { begun, differed: (await site.counts()).differed }
    })
    .toEqual({ begun: 0, differed })

/** The one route that the verdict names, with all its cures as one text. */
function finding(site) {
  const { routes } = site.verdict()
  expect(routes).toHaveLength(1)
  return { ...routes[0], cure: routes[0].cures[0] }
}

/** An app that keeps its settings in memory, and whose page also reads a post. */
async function startWithSettings(framework, tracking, options, database) {
  const pool = new pg.Pool(database.config)
  onTestFinished(() => pool.end())
  const { root } = await tempFolder()
  let title = 'Old'
  const page = async () =>
    `<h1>${title}</h1>${(await pool.query('SELECT title FROM posts WHERE user_id = 1')).rows.length}`
  const site = await startShadowSite(framework, { routes: { '/posts/:id': page }, options: { root, ...options } })
  const tracked = trackSql(site.cache, pg, tracking)
  await pool.query('SELECT 1')
  await tracked.ready
  return { ...site, pool, reload: (text) => (title = text) }
}

async function withSettings() {
  const database = await newDatabase('postgres')
  await database.sql(
    "CREATE TABLE settings (title text); INSERT INTO settings VALUES ('Old'); CREATE TABLE jobs (id integer)",
  )
  return database
}

for (const row of stores) {
  describe.skipIf(row.skip || lacksServer('postgres'))(`on ${row.name}`, () => {
    const newBacking = useBackings(row)

    test('names a table that is kept in memory, before one that is merely written often', async () => {
      const site = await startWithSettings(express, {}, { store: newBacking().open() }, await withSettings())
      await site.visit('/posts/1')
      await expect.poll(async () => (await site.visit('/posts/1'))[0].reason).toBe('shadow')
      await site.pool.query("UPDATE settings SET title = 'New'")
      for (const id of [1, 2, 3]) await site.pool.query('INSERT INTO jobs VALUES ($1)', [id])
      site.reload('New')

      await site.visit('/posts/1', 4)
      await judged(site, 4)

      expect(site.drifts).toMatchObject([
        { url: '/posts/1', kind: 'stale', excerpt: expect.stringContaining('+<h1>New') },
      ])
      expect(site.drifts[0].suspects.slice(0, 2)).toEqual(['settings', 'jobs'])
      expect(finding(site)).toMatchObject({
        route: '/posts/:id',
        differed: 4,
        cure: expect.stringContaining("`everyPage: ['settings']`"),
      })
      expect(site.verdict().summary[1]).toContain('wrong on 1 route.')
    })
  })
}

describe.skipIf(lacksServer('postgres'))('with a database', () => {
  const redis = stores.find(({ name }) => name === 'Redis')
  const newBacking = useBackings(redis)

  test('the cure that it prints cures the page', async () => {
    const site = await startWithSettings(express, { everyPage: ['settings'] }, {}, await withSettings())
    await site.visit('/posts/1', 2)
    await site.pool.query("UPDATE settings SET title = 'New'")
    site.reload('New')

    await site.visit('/posts/1', 4)

    expect([endGrace(), await site.counts()]).toEqual([0, { wouldHit: 4, differed: 0 }])
    expect(site.verdict().summary[1]).toContain('nothing wrong')
  })

  test.skipIf(redis.skip)('names a table that another process wrote', async () => {
    const backing = newBacking()
    const site = await startWithSettings(express, {}, { store: backing.open() }, await withSettings())
    const other = await startShadowSite(express, { options: { store: backing.open() } })
    await site.visit('/posts/1')
    await expect.poll(async () => (await site.visit('/posts/1'))[0].reason).toBe('shadow')
    await other.cache.clear(['pagekeep-sql:settings'])
    site.reload('New')

    await site.visit('/posts/1', 2)
    await judged(site, 2)

    expect(site.drifts[0].suspects[0]).toBe('settings')
  })

  test('with revalidate, finds the page that only an unrelated write used to refresh', async () => {
    const site = await startWithSettings(express, { revalidate: true }, {}, await withSettings())
    await site.visit('/posts/1', 2)
    await site.pool.query("UPDATE settings SET title = 'New'; UPDATE posts SET title = title")
    site.reload('New')

    await site.visit('/posts/1', 2)
    await judged(site, 2)

    expect(await site.cache.stats()).toMatchObject({ revalidations: { revalidated: 1 }, shadow: { wouldHit: 3 } })
    expect(site.drifts).toMatchObject([{ kind: 'stale' }])
    expect(site.drifts[0].suspects.slice(0, 2)).toEqual(['settings', 'posts'])
  })
})

describe.for(stacks)('$name', (framework) => {
  test('names Markdown that is read with fs', async () => {
    const folder = await tempFolder({ 'content/about.md': 'Old', 'other/notes.md': '', 'sessions/secret.json': '' })
    const routes = { '/about': () => readFileSync(folder.path('content/about.md'), 'utf8') }
    const site = await startShadowSite(framework, { routes, options: { root: folder.root, now: Date.now } })
    await site.visit('/about', 2)
    await folder.write('sessions/secret.json', '{}')
    await folder.write('content/about.md', 'New')

    await site.visit('/about', 2)
    await judged(site, 2)

    expect(finding(site)).toMatchObject({ kind: 'stale', cure: expect.stringContaining("`dependsOn: 'content'`") })
    expect(site.drifts[0].suspects.join()).not.toMatch(/other|sessions/)
  })

  test.each([
    ['trackHttp', false, (origin) => `trackHttp(cache, ['${origin}'])`],
    ['a webhook', true, () => 'changed()'],
  ])('names an API that needs %s', async (_, isTracked, cure) => {
    let text = 'Old'
    const api = await listen((_req, res) => res.end(text))
    const routes = { '/': async () => (await fetch(`${api.origin}/page?key=secret`)).text() }
    const site = await startShadowSite(framework, { routes, options: { root: (await tempFolder()).root } })
    if (isTracked) trackHttp(site.cache, [api.origin])
    await site.visit('/')
    text = 'New'

    await site.visit('/', 2)
    await judged(site, 2)

    expect(finding(site).cure).toContain(cure(api.origin))
    expect(finding(site).cure).toContain('webhook call `changed()`')
    expect(JSON.stringify([site.verdict(), site.drifts])).not.toContain('secret')
  })

  test('names a choice that is made above the cache, among visitors who differ in other ways', async () => {
    const choose = framework.hook(({ req }) => Object.assign(req, { country: req.headers['x-country'] }))
    const site = await startShadowSite(framework, {
      above: [choose],
      routes: { '/': ({ req }) => `Prices for ${req.country}` },
    })

    for (const [at, country] of ['Norway', 'Chile', 'Norway', 'Chile', 'Chile', 'Norway', 'Peru'].entries())
      await site.visit('/', 1, { 'x-country': country, 'user-agent': `Browser ${at}` })
    await judged(site, 4)

    expect(site.drifts).toEqual([{ url: '/', kind: 'input', input: 'x-country', excerpt: '', suspects: [] }])
    expect(finding(site).cure).toContain('`Vary: x-country`')
    expect(JSON.stringify(site.verdict())).not.toMatch(/Norway|Chile|Peru|Browser/)
  })

  test('finds a guard that a hit would skip', async () => {
    const allowed = framework.hook(({ req }) =>
      Object.assign(req, { isOutside: req.headers['x-forwarded-for'] !== '192.0.2.1' }),
    )
    const routes = { '/': ({ req }) => (req.isOutside ? { status: 403, body: 'No' } : 'Staff only') }
    const site = await startShadowSite(framework, { above: [allowed], routes })

    for (const host of [1, 2, 3, 1]) await site.visit('/', 1, { 'x-forwarded-for': `192.0.2.${host}` })
    await judged(site, 2)

    expect(finding(site)).toMatchObject({ kind: 'input', cure: expect.stringContaining('before the cache') })
  })

  test('names max-age=0 on every page', async () => {
    const routes = { '/': () => ({ body: 'page', headers: { 'Cache-Control': 'public, max-age=0' } }) }
    const site = await startShadowSite(framework, { routes })

    await site.visit('/', 3)
    await site.request('/', { method: 'POST' })

    const { summary, reasons } = site.verdict()
    expect(summary).toEqual([
      expect.stringContaining('answered 0% of 4 requests'),
      'It has had no page to compare yet.',
    ])
    expect(reasons).toMatchObject([
      { reason: 'no-lifetime', count: 3, cure: expect.stringMatching(/`routes`.*`max-age=0`/) },
    ])
  })

  test('tells a time stamp from a stale page, and finds a stale page that has one', async () => {
    let text = 'Old'
    const routes = { '/': () => `<p>${text}</p> <small>Made at ${new Date(site.clock.now()).toUTCString()}</small>` }
    const site = await startShadowSite(framework, { routes })
    let differed = 0
    async function visitEachSecond(times) {
      for (let at = 0; at < times; at++) {
        site.clock.advance(1000)
        await site.visit('/', 3, { 'user-agent': `Browser ${differed}` })
        differed += 3
        await judged(site, differed)
      }
    }
    await site.visit('/')

    await visitEachSecond(8)
    expect(site.drifts.map(({ kind }) => kind)).toEqual(['volatile'])
    expect(site.verdict().summary[1]).toContain('nothing wrong')

    text = 'New'
    await visitEachSecond(8)
    expect(site.drifts.map(({ kind }) => kind)).toEqual(['volatile', 'stale'])
    expect(finding(site).excerpt).toMatch(/-<p>Old.*\n\+<p>New/)
  })

  test('a write whose invalidation comes after a render that showed it is no difference', async () => {
    let text = 'Old'
    const routes = { '/': () => text, '/unseen': () => text }
    const site = await startShadowSite(framework, { routes })
    for (const path of ['/', '/unseen']) await site.visit(path)
    text = 'New'

    for (const path of ['/', '/unseen']) await site.visit(path, 3)
    await site.cache.forget('/')
    await judged(site, 3)

    expect(site.drifts.map(({ url }) => url)).toEqual(['/unseen'])
  })
})

test('names a session cookie that every guest gets', async () => {
  const site = await startShadowSite(express, {
    above: [session({ secret: 'test', resave: false, saveUninitialized: true })],
  })

  const [{ headers }] = await site.visit('/', 3)
  const [cookie] = headers['set-cookie'][0].split(';')
  await site.visit('/', 2, { cookie })

  const cure = expect.stringContaining('`saveUninitialized: false`')
  expect(site.verdict().reasons).toMatchObject([
    { reason: 'set-cookie', count: 3, cure },
    { reason: 'cookie', count: 2, cure },
  ])
  expect(JSON.stringify(site.verdict())).not.toContain(cookie.slice(-20))
})

test('a changed time that then stands still is stale, and a random choice is not', async () => {
  let edited = '10:00:00'
  const routes = {
    '/': () => `Edited at ${edited}`,
    '/random': ({ count }) => ['Heads', 'Tails'][[0, 1, 0, 1, 1, 0][count - 1]],
  }
  const site = await startShadowSite(express, { routes })
  await site.visit('/')
  edited = '10:05:00'
  await site.visit('/', 12)
  await judged(site, 12)
  expect([site.drifts, finding(site).problem]).toEqual([[], expect.stringContaining('More visits')])

  site.clock.advance(1000)
  await site.visit('/')
  await judged(site, 13)
  await site.visit('/random', 6)
  await judged(site, 16)

  expect(site.drifts.map(({ url, kind }) => [url, kind])).toEqual([
    ['/', 'stale'],
    ['/random', 'volatile'],
  ])
})

test('the verdict corrects itself when a page that seemed stale comes back for another visitor', async () => {
  const choose = express.hook(({ req }) => Object.assign(req, { device: req.headers['x-device'] }))
  const site = await startShadowSite(express, { above: [choose], routes: { '/': ({ req }) => req.device } })
  await site.visit('/', 1, { 'x-device': 'watch' })
  await site.visit('/', 8, { 'x-device': 'phone' })
  await judged(site, 8)
  expect(finding(site).kind).toBe('stale')

  await site.visit('/', 1, { 'x-device': 'watch' })
  await judged(site, 8)

  expect([finding(site).kind, site.drifts.length]).toEqual(['input', 1])
})

test('a page that is old only within the lifetime that its route declares is not called wrong', async () => {
  let text = 'Old'
  const site = await startShadowSite(express, {
    routes: { '/': () => text },
    options: { routes: { '/': { ttl: '1m' } } },
  })
  await site.visit('/')
  text = 'New'

  await site.visit('/', 2)
  await judged(site, 2)

  expect(finding(site)).toMatchObject({ kind: 'stale', problem: expect.stringContaining('the 60 seconds') })
  expect(site.verdict().summary[1]).toContain('only within their own lifetimes')
})

test('finds a stale fragment in a page that is never stored', async () => {
  let text = 'Old'
  const site = await startShadowSite(express, {
    routes: { '/account': () => cacheContext().fragment('menu', () => text) },
  })
  await site.visit('/account', 1, { cookie: 'sid=a' })
  text = 'New'

  const responses = await site.visit('/account', 8, { cookie: 'sid=a' })
  await expect
    .poll(() => endGrace() + site.drifts.length > 0 && site.drifts)
    .toMatchObject([{ url: '/account', kind: 'stale' }])

  expect(responses.map((each) => each.text)).toEqual(Array(8).fill('New'))
  expect(await site.counts()).toEqual({ wouldHit: 0, differed: 0 })
})

test('holes and tokens are no difference', async () => {
  let tokens = 0
  const site = await startShadowSite(express, {
    options: { holes: { visits: () => tokens }, replacers: [csrfReplacer()] },
    above: [csrf(() => `token-number-${++tokens}`)],
    routes: { '/': ({ req }) => `${cacheContext().hole('visits')} ${req.csrfToken()}` },
  })

  const responses = await site.visit('/', 3)

  expect(new Set(responses.map(({ text }) => text)).size).toBe(3)
  expect([endGrace(), await site.counts()]).toEqual([0, { wouldHit: 2, differed: 0 }])
})

test('shows no value of a query or a header, and nothing of a user’s own page', async () => {
  let text = 'Old'
  const user = ({ headers }) => headers['x-user']
  const routes = {
    '/search': ({ req }) => `${text} ${req.url} ${req.headers['x-phone']}`,
    '/me': () => `${text} balance`,
  }
  const site = await startShadowSite(express, { routes, options: { user } })
  const visitBoth = (times) =>
    Promise.all([
      site.visit('/search?q=my-illness', times, { 'x-phone': '5550100' }),
      site.visit('/me', times, { 'x-user': 'ann' }),
    ])
  await visitBoth(1)
  text = 'New'

  await visitBoth(2)
  await judged(site, 4)

  expect(site.verdict().routes.map(({ kind }) => kind)).toEqual(['stale', 'stale'])
  expect(JSON.stringify(site.verdict())).toContain('+New /search?q=')
  expect(JSON.stringify(site.verdict())).not.toMatch(/illness|5550100|balance|"ann/)
})

test('its memory is bounded, however many pages differ', async () => {
  const PAGES = 400
  const site = await startShadowSite(express, {
    wrap: true,
    above: [(_req, res) => res.type('html').send(`${Math.random()}`.padEnd(100_000))],
    options: { store: memoryStore({ maxSize: '1mb' }) },
  })
  const retained = () => {
    for (let pass = 0; pass < 3; pass++) gc()
    const { heapUsed, arrayBuffers } = process.memoryUsage()
    return (heapUsed + arrayBuffers) / 1024 / 1024
  }
  const before = retained()

  for (let page = 0; page < PAGES; page++) {
    await site.visit(`/${page}`, 4)
    endGrace()
    site.events.bypass.length = site.events.miss.length = site.events.store.length = 0
  }
  await judged(site, 3 * PAGES)

  // Without a bound, the answers alone would take 120 MB.
  expect(retained() - before).toBeLessThan(50)
  expect(site.verdict().routes).toHaveLength(100)
})
