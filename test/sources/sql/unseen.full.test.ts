import Libsql from 'libsql'
import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { trackSql } from '../../../src/sources/sql/index.ts'
import { expressVersions, startSite } from '../../support/site.ts'
import { watchWarnings } from '../../support/warnings.ts'
import { lacksServer, SCHEMA, useDatabases } from './contract.ts'
import { copyOfPg } from './pg-copy.ts'

const newDatabase = useDatabases()
const READ = 'SELECT title FROM posts'

describe.skipIf(lacksServer('postgres'))('PAGEKEEP_SQL_UNSEEN', () => {
  test.each([
    { name: 'pages use another copy, after a query at start-up', page: 'copy', atStart: READ, count: 1 },
    { name: 'pages use another copy, beside a route that checks health', page: 'copy', inRoute: 'SELECT 1', count: 1 },
    { name: 'pages use the tracked copy', page: 'tracked', count: 0 },
    { name: 'only a page that is not stored reads a table', page: 'none', inRoute: READ, count: 0 },
    { name: 'pages use another tracked driver', page: 'sqlite', atStart: READ, count: 0 },
  ])('is given $count times when $name', async ({ page, atStart, inRoute, count }) => {
    const warnings = watchWarnings()
    const { config } = await newDatabase('postgres')
    const [tracked, copy] = [new pg.Pool(config), new (copyOfPg().Pool)(config)]
    const db = new Libsql(':memory:')
    db.exec(SCHEMA.join(';'))
    onTestFinished(() => Promise.all([tracked.end(), copy.end(), db.close()]))
    const clients = { tracked, copy, sqlite: { query: (sql) => db.prepare(sql).all() }, none: { query: () => 'none' } }
    const routes = {
      '/health': async () => (await tracked.query(inRoute)) && { headers: { 'cache-control': 'no-store' }, body: 'up' },
      '/:n': async () => (await clients[page].query(READ)) && 'page',
    }
    const site = await startSite(expressVersions.at(-1), { options: { warnings: true }, routes })
    trackSql(site.cache, pg)
    if (page === 'sqlite') trackSql(site.cache, Libsql)

    if (atStart) await tracked.query(atStart)
    if (inRoute) await site.get('/health')
    for (let n = 0; n < 25; n++) await site.get(`/${n}`)

    expect(site.events.store).toHaveLength(25)
    expect(warnings('PAGEKEEP_SQL_UNSEEN')).toEqual(Array(count).fill(expect.stringContaining('npm ls pg')))
  })
})
