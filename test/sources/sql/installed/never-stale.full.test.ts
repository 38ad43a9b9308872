import { Agent } from 'node:http'
import { describe, expect, onTestFinished, test } from 'vitest'
import { cacheContext } from '../../../../src/index.ts'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { frameworks, startSite } from '../../../support/site.ts'
import { stores, useBackings } from '../../../support/stores.ts'
import { barrier } from '../../../support/time.ts'
import { lacksServer, useDatabases } from '../contract.ts'
import { anyPath, anyWrite, openings, pages, pools, randomFrom, setUp } from './never-stale/blog.ts'
import { mistakes } from './never-stale/mistakes.ts'

/*
 * In each round, writes and transactions race with reads. As soon as the writes have been answered, and with those reads
 * perhaps still under way, more pages are asked for. Each must be what the database gives on a connection of its own.
 *
 * With an `opening`, one more request in each round begins a transaction above the cache before the writes, and is rendered in
 * it after them. With `inFragments`, every page is one fragment, and that request has a URL of its own, so what it read can
 * reach the other pages only through the fragment.
 *
 * SEED picks another run. A run with a mistake put in ends at its first stale answer, unless COUNT_STALE is set.
 */

const SEED = Number(process.env.SEED ?? 1)
const [ROUNDS, SHORT_ROUNDS, RACING, CHECKED] = [100, 30, 4, 18]

const newDatabase = useDatabases()

async function startBlog(dialect, { store, opening, inFragments, revalidate }) {
  const database = await newDatabase(dialect)
  const pool = pools[dialect](database)
  const writes = []
  const routes = {
    'POST /write/:n': ({ request }) =>
      writes[request.params.n](pool, site.read).then(
        () => 'done',
        (error) => error.message,
      ),
    '/:kind/:key': ({ request, locals }) => {
      const render = () => pages[request.params.kind](locals.query ?? pool.query, request.params.key)
      return inFragments ? cacheContext().fragment(request.path, render) : render()
    },
  }
  let held
  async function inTransaction(ctx, next) {
    if (!ctx.get('x-transaction')) return next()
    const { gate, committed } = held
    // Nothing writes to this table, so the locks that MySQL takes for a SERIALIZABLE read hold up no write.
    for (const sql of [...opening, 'SELECT * FROM settings']) await pool.spare(sql, [])
    await gate.wait()
    ctx.state.query = pool.spare
    await next()
    await pool.spare('COMMIT', [])
    committed.open()
  }
  const site = await startSite(frameworks[3], { options: { store }, above: opening ? [inTransaction] : [], routes })
  const tracking = trackSql(site.cache, pool.driver, { revalidate })
  // A busy machine may otherwise reuse a connection just as the server closes it.
  site.server.keepAliveTimeout = 0
  const agent = new Agent({ keepAlive: true })
  onTestFinished(() => agent.destroy())
  onTestFinished(() => pool.close())
  for (const statement of setUp(dialect)) await pool.query(statement, [])
  await pool.query('SELECT * FROM posts', [])
  await tracking.ready
  return Object.assign(site, {
    read: (paths) => Promise.all(paths.map((path) => site.request(path, { agent }))),
    write: (work) => site.request(`/write/${writes.push(work) - 1}`, { method: 'POST', agent }),
    /** Resolves once the request is in its transaction, with a function that lets it go on and waits for its end. */
    async hold(path) {
      const [gate, committed] = [barrier(), barrier()]
      held = { gate, committed }
      const headers = { 'x-transaction': 'yes' }
      const answer = site.request(inFragments ? `${path}?held` : path, { agent, headers })
      await gate.reached
      return async () => {
        gate.open()
        expect((await answer).status).toBe(200)
        await committed.wait()
      }
    },
    truth(path) {
      const [, kind, key] = path.split('/')
      return pages[kind](pool.direct, key)
    },
  })
}

async function run(dialect, { rounds = ROUNDS, stopsAtFirst = false, ...app } = {}) {
  const site = await startBlog(dialect, app)
  const random = randomFrom(SEED)
  const paths = (length) => Array.from({ length }, () => anyPath(random))
  const tally = { reads: 0, hits: 0, revalidated: 0, writes: 0, refused: 0, stale: [] }
  for (let round = 0; round < rounds && !(stopsAtFirst && tally.stale.length > 0); round++) {
    const writes = Array.from({ length: random.pick([1, 1, 2]) }, () => anyWrite(random, dialect))
    const release = app.opening && (await site.hold(random.pick(writes[0].paths)))
    const racing = site.read(paths(RACING))
    const answers = await Promise.all(writes.map(({ work }) => site.write(work)))
    for (const { text } of answers) expect(text).toMatch(/^done$|constraint|duplicate|deadlock/i)
    tally.writes += answers.length
    tally.refused += answers.filter(({ text }) => text !== 'done').length

    // In half of the rounds, the pages that are checked may find that render under way and wait for it.
    const released = release?.()
    if (round % 2 === 0) await released

    const checked = [...writes.flatMap((write) => write.paths), ...paths(CHECKED)].slice(0, CHECKED)
    for (const [at, { status, text, outcome, cache }] of (await site.read(checked)).entries()) {
      const [path, truth] = [checked[at], await site.truth(checked[at])]
      expect(status).toBe(200)
      tally.reads++
      if (cache.hit) tally.hits++
      if (text !== truth) tally.stale.push({ round, path, outcome, text, truth, after: writes.map(({ sql }) => sql) })
    }
    await Promise.all([racing, released])
  }
  expect(site.events.error).toEqual([])
  tally.revalidated = (await site.cache.stats()).revalidations?.revalidated ?? 0
  return tally
}

const summary = ({ stale, reads, hits, revalidated, writes, refused }) =>
  `${stale.length} stale in ${reads} reads, ${hits} hits, ${revalidated} revalidations; ${writes} writes, ${refused} refused by the database`

async function expectNoneStale(dialect, options, annotate) {
  const tally = await run(dialect, options)
  await annotate(summary(tally))
  expect(tally.stale.slice(0, 3)).toEqual([])
  expect(tally.hits).toBeGreaterThan(tally.reads / 4)
  if (options.revalidate) expect(tally.revalidated).toBeGreaterThan(0)
  expect(tally.refused).toBeLessThan(tally.writes / 2)
}

for (const dialect of Object.keys(pools)) {
  describe.skipIf(lacksServer(dialect))(dialect, { timeout: 180_000 }, () => {
    test('no page is stale, and many are hits', ({ annotate }) => expectNoneStale(dialect, {}, annotate))

    test('no page is stale with revalidate', ({ annotate }) =>
      expectNoneStale(dialect, { revalidate: true, rounds: SHORT_ROUNDS }, annotate))

    test('no page is stale when fragments read the database', ({ annotate }) =>
      expectNoneStale(dialect, { inFragments: true, rounds: SHORT_ROUNDS }, annotate))

    for (const [level, opening] of Object.entries(openings[dialect])) {
      for (const [what, inFragments] of Object.entries({ pages: false, fragments: true })) {
        test(`no page is stale when ${what} are read in transactions from above the cache: ${level}`, ({ annotate }) =>
          expectNoneStale(dialect, { opening, inFragments, rounds: SHORT_ROUNDS }, annotate))
      }
    }

    for (const { name, make, needsCallbacks, needsSnapshot } of mistakes) {
      if (needsCallbacks && dialect === 'sqlite') continue
      test(`the same run finds stale pages with ${name}`, async ({ annotate }) => {
        make()
        const opening = needsSnapshot && openings[dialect][dialect === 'sqlite' ? 'a WAL snapshot' : 'REPEATABLE READ']
        const tally = await run(dialect, { opening, stopsAtFirst: !process.env.COUNT_STALE })
        await annotate(summary(tally))
        expect(tally.stale.length).toBeGreaterThan(0)
      })
    }
  })
}

describe.skipIf(stores[1].skip || lacksServer('postgres'))(`postgres, on ${stores[1].name}`, () => {
  const newBacking = useBackings(stores[1])
  test('no page is stale, and many are hits', ({ annotate }) =>
    expectNoneStale('postgres', { store: newBacking().open(), rounds: SHORT_ROUNDS }, annotate))

  test('no page is stale with revalidate', ({ annotate }) =>
    expectNoneStale('postgres', { store: newBacking().open(), revalidate: true, rounds: SHORT_ROUNDS }, annotate))

  test.for([{ what: 'pages' }, { what: 'fragments', inFragments: true }])(
    'no page is stale when $what are read in transactions from above the cache',
    ({ inFragments }, { annotate }) => {
      const app = { store: newBacking().open(), opening: openings.postgres['REPEATABLE READ'], inFragments }
      return expectNoneStale('postgres', { ...app, rounds: SHORT_ROUNDS }, annotate)
    },
  )
})
