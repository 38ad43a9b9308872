import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { cacheContext, cacheRoute } from '../../../src/index.ts'
import { trackSql } from '../../../src/sources/sql/index.ts'
import { expressVersions, startSite } from '../../support/site.ts'
import { stores, useBackings } from '../../support/stores.ts'
import { startAdmin } from '../../tools/admin/site.ts'
import { lacksServer, useDatabases } from './contract.ts'

const MINUTE = 60_000
const HOUR = 60 * MINUTE
const DAY = 24 * HOUR

const newDatabase = useDatabases()

const fragment = (...args) => cacheContext().fragment(...args)

/** `page(read, readClock)` renders, under the route's `ttl` if it has one. */
const cases = [
  { name: 'a direct read', page: (read) => read(), lives: HOUR },
  { name: "a direct read under the route's ttl", ttl: '1d', page: (read) => read(), lives: DAY },
  { name: 'a fragment with no ttl', page: (read) => fragment('a', read), lives: HOUR },
  { name: "a fragment with no ttl under the route's ttl", ttl: '1d', page: (read) => fragment('a', read), lives: DAY },
  {
    name: "nested fragments with no ttl under the route's ttl",
    ttl: '1d',
    page: (read) => fragment('a', () => fragment('b', read)),
    lives: DAY,
  },
  { name: 'a fragment of 30 days', page: (read) => fragment('a', { ttl: '30d' }, read), lives: 7 * DAY },
  { name: 'a fragment of 2 hours', page: (read) => fragment('a', { ttl: '2h' }, read), lives: 2 * HOUR },
  { name: 'a fragment of 5 minutes', page: (read) => fragment('a', { ttl: '5m' }, read), lives: 5 * MINUTE },
  {
    name: 'a fragment of 30 days beside a direct read',
    page: async (read) => (await fragment('a', { ttl: '30d' }, read)) + (await read()),
    lives: HOUR,
  },
  {
    name: "a fragment that used the clock under the route's ttl",
    ttl: '1d',
    page: (_read, readClock) => fragment('a', readClock),
    lives: MINUTE,
  },
  {
    name: 'a fragment of 30 days that used the clock',
    page: (_read, readClock) => fragment('a', { ttl: '30d' }, readClock),
    lives: MINUTE,
  },
]

for (const row of stores.slice(0, 2)) {
  describe.skipIf(row.skip || lacksServer('postgres'))(`on ${row.name}`, () => {
    const newBacking = useBackings(row)

    test.each(cases)('with $name, the first page and the next live equally long', async ({ ttl, page, lives }) => {
      const pool = new pg.Pool((await newDatabase('postgres')).config)
      onTestFinished(() => pool.end())
      const reading = (sql) => async () => (await pool.query(sql)).rows[0].title
      const read = reading('SELECT id, title FROM posts WHERE id = 7')
      const readClock = reading('SELECT id, title, now() FROM posts WHERE id = 7')
      const routes = { '/:n': [...(ttl ? [cacheRoute({ ttl })] : []), () => page(read, readClock)] }
      // Without local copies, the second page gets its fragment as another process would.
      const store = newBacking().open({ local: false })
      const site = await startSite(expressVersions.at(-1), { routes, options: { store } })
      const tracking = trackSql(site.cache, pg)
      await read()
      await tracking.ready
      async function lifetimeOf(path) {
        await site.get(path)
        await expect.poll(() => site.cache.has(path)).toBe(true)
        return (await site.cache.get(path)).expiresAt - site.clock.now()
      }

      expect({ first: await lifetimeOf('/1'), next: await lifetimeOf('/2') }).toEqual({ first: lives, next: lives })
    })
  })
}

test.skipIf(lacksServer('postgres'))(
  'the admin page names what set the lifetime of a page with a fragment',
  async () => {
    const pool = new pg.Pool((await newDatabase('postgres')).config)
    onTestFinished(() => pool.end())
    const read = async () => (await pool.query('SELECT id, title FROM posts WHERE id = 7')).rows[0].title
    const routes = {
      '/declared/:n': [cacheRoute({ ttl: '1d' }), () => fragment('a', read)],
      '/plain/:n': [() => fragment('b', read)],
    }
    const site = await startAdmin(expressVersions.at(-1), { routes, options: { ttl: '7d' } })
    const tracking = trackSql(site.cache, pg)
    await read()
    await tracking.ready

    for (const n of [1, 2]) {
      await site.visit(`/declared/${n}`, `/plain/${n}`)
      expect((await site.explain(`/declared/${n}`)).Expires).toMatch(/the route's `ttl`/)
      expect((await site.explain(`/plain/${n}`)).Expires).toMatch(/`maxTtl`/)
    }
  },
)
