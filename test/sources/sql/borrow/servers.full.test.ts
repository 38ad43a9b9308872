import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import mysql2 from 'mysql2/promise'
import pg from 'pg'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { Borrower } from '../../../../src/sources/sql/borrow.ts'
import { Database } from '../../../../src/sources/sql/database.ts'
import { untracked } from '../../../../src/sources/sql/drivers/pg.ts'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { isMysql } from '../../../support/mariadb.ts'
import { startPgbouncer } from '../../../support/pgbouncer.ts'
import { startPostgres } from '../../../support/postgres.ts'
import { lacks } from '../../../support/requirements.ts'
import { watchWarnings } from '../../../support/warnings.ts'
import { lacksServer, SCHEMA, useDatabases } from '../contract.ts'
import { clients } from './clients.ts'

import { on, spyOn, start, VIEWS, WRITE } from './site.ts'

/* Reading the catalog beside migrations, through proxies, for many tenants and on standbys. */

const newDatabase = useDatabases()

describe.each(on('postgres'))('$name, during a migration,', ({ open }) => {
  test('waits for no lock, and has no write wait for the catalog', async () => {
    const database = await newDatabase('postgres')
    await database.sql(VIEWS)
    const migration = untracked(new pg.Client(database.config))
    onTestFinished(() => migration.end())
    await migration.connect()
    await migration.query('BEGIN; ALTER TABLE posts ADD extra integer; UPDATE posts SET extra = 1')
    const app = open(database.config)
    const site = await start(app)
    await app.query('SELECT 1')
    await site.tracking.ready

    const waits = spyOn(Database.prototype, 'loadBriefly')
    await app.query("UPDATE users SET name = 'New' WHERE id = 1")
    expect(waits.mock.results.map(({ value }) => value)).toEqual([undefined])
    await migration.query("SET lock_timeout = '500ms'; ALTER TABLE users ADD extra integer; COMMIT")
    expect(await site.afterWrite()).toEqual(['New', 'hit'])
  })

  test('reads nothing until an ALTER of its own is committed', async () => {
    const database = await newDatabase('postgres')
    await database.sql(VIEWS)
    const app = open(database.config)
    const site = await start(app)
    await app.query('SELECT 1')
    await site.tracking.ready
    const [run, waits] = [spyOn(Borrower.prototype, 'run'), spyOn(Database.prototype, 'loadBriefly')]

    for (const text of ['BEGIN', 'ALTER TABLE posts RENAME slug TO path', WRITE, WRITE, 'ALTER TABLE users ADD a int'])
      await app.query(text)
    expect([run.mock.calls, waits.mock.calls]).toEqual([[], []])
    await app.query('COMMIT')
    await app.query("UPDATE posts SET title = 'Seven' WHERE id = 7")
    expect(await site.afterWrite()).toEqual(['New', 'hit'])
  })
})

describe.skipIf(lacksServer('postgres'))('PostgreSQL', () => {
  const [pool, bare] = clients

  test.skipIf(lacks('pgbouncer'))('is read through PgBouncer', async () => {
    const site = await start(pool.open(await startPgbouncer((await newDatabase('postgres')).config, 'transaction')))
    expect(await site.afterWrite()).toEqual(['New', 'hit'])
  })

  test('a client emits drain only for queries of the app', async () => {
    const app = bare.open((await newDatabase('postgres')).config)
    const site = await start(app)
    const drain = vi.fn()
    const client = await app.client()
    client.on('drain', drain)
    await app.query('CREATE TABLE later (id integer)')
    await site.tracking.ready
    await expect.poll(() => drain.mock.calls.length).toBe(1)
  })

  test.for(on('postgres'))("$name keeps apart two servers that differ only in the app's sockets", async (client) => {
    async function openOn(statement) {
      const server = await startPostgres()
      onTestFinished(() => server.stop())
      const { sql, config } = await server.createDatabase()
      await sql([...SCHEMA, statement].join(';'))
      return client.open({ ...config, ...client.through(config) })
    }
    const withTable = await openOn('CREATE TABLE titles (id integer PRIMARY KEY, title text)')
    const withView = await openOn(VIEWS)
    const site = await start(withView, { from: 'titles' })
    if (withTable.driver !== withView.driver) trackSql(site.cache, withTable.driver)
    await withTable.query('SELECT 1')
    await site.tracking.ready
    expect((await site.afterWrite())[0]).toBe('New')
  })
})

describe.skipIf(lacksServer('mysql'))('MySQL', () => {
  test('a migration that holds one table and waits for another is left alone, and hides no table', async () => {
    const database = await newDatabase('mysql')
    const [reader, migration] = await Promise.all([1, 2].map(() => mysql2.createConnection(database.config)))
    onTestFinished(() => Promise.all([reader.end(), migration.end()]))
    await reader.query('BEGIN')
    await reader.query('SELECT * FROM users')
    const renamed = migration.query('RENAME TABLE comments TO remarks, users TO people')
    const waiting = "SELECT count(*) FROM information_schema.processlist WHERE state LIKE '%metadata lock'"
    await expect.poll(() => database.sql(waiting)).toBe('1')

    const app = clients.at(-1).open(database.config)
    const site = await start(app)
    const load = spyOn(Database.prototype, 'load')
    await app.query('SELECT 1')
    await site.tracking.ready
    // MariaDB has to open the locked table, and must not give a catalog without it.
    expect(load.mock.contexts[0].hasCatalog).toBe(isMysql)
    await reader.query('COMMIT')
    await renamed
    expect(await site.afterWrite()).toEqual(['New', 'hit'])
  })
})

describe.each([
  {
    dialect: 'postgres',
    create: (name) => `CREATE SCHEMA ${name}`,
    settings: (name) => ({ options: `-c search_path=${name}` }),
  },
  { dialect: 'mysql', create: (name) => `CREATE DATABASE ${name}`, settings: (database) => ({ database }) },
])('tenants on $dialect', ({ dialect, create, settings }) => {
  test.skipIf(lacksServer(dialect))('share one reading', { timeout: 30_000 }, async () => {
    const { sql, config } = await newDatabase(dialect)
    const names = Array.from({ length: 60 }, (_, at) => `tenant${at}`)
    await sql(names.map((name) => `${create(name)}; CREATE TABLE ${name}.notes (id integer PRIMARY KEY)`).join(';'))
    const apps = names.map((name) => on(dialect)[0].open({ ...config, ...settings(name) }))
    const site = await start(apps[0])
    const [run, load] = [spyOn(Borrower.prototype, 'run'), spyOn(Database.prototype, 'load')]
    await Promise.all(apps.map((app) => app.query('SELECT * FROM notes')))
    await site.tracking.ready

    const rows = run.mock.settledResults.flatMap(({ type, value }) => (type === 'fulfilled' ? value : []))
    expect(rows.filter((row) => row.includes('notes')).length).toBeLessThanOrEqual(2 * names.length)
    expect([...new Set(load.mock.contexts)].map(({ hasCatalog }) => hasCatalog)).toEqual(names.map(() => true))
  })
})

describe('a standby', () => {
  const standbys = {
    async postgres() {
      const server = await startPostgres()
      onTestFinished(() => server.stop())
      const { config, sql } = await server.createDatabase()
      writeFileSync(join(await sql('SHOW data_directory'), 'standby.signal'), '')
      await server.shutDown()
      await server.restart()
      return config
    },
    async mysql() {
      const { config, sql } = await newDatabase('mysql')
      await sql('SET GLOBAL read_only = 1')
      onTestFinished(() => sql('SET GLOBAL read_only = 0'))
      return config
    },
  }

  async function warningsFor(dialect, config, options) {
    const warnings = watchWarnings()
    const before = warnings('PAGEKEEP_SQL_STANDBY').length
    const apps = [1, 2].map(() => on(dialect)[0].open(config))
    const site = await start(apps[0], { options, warnings: true })
    for (const app of apps) await app.query('SELECT 1')
    await site.tracking.ready
    await site.tracking.close()
    return warnings('PAGEKEEP_SQL_STANDBY').length - before
  }

  test.for(Object.keys(standbys))(
    'draws one warning on %s, unless there is a replicaLag',
    async (dialect, { skip }) => {
      if (lacksServer(dialect)) skip()
      expect(await warningsFor(dialect, (await newDatabase(dialect)).config)).toBe(0)
      const config = await standbys[dialect]()
      expect(await warningsFor(dialect, config, { replicaLag: '2s' })).toBe(0)
      expect(await warningsFor(dialect, config)).toBe(1)
    },
  )
})
