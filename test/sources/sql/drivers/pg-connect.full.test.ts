import { once } from 'node:events'
import { chmodSync } from 'node:fs'
import { connect } from 'node:net'
import pg from 'pg'
import postgres from 'postgres'
import { describe, expect, onTestFinished, test } from 'vitest'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { tempFolder } from '../../../support/files.ts'
import { startPostgres } from '../../../support/postgres.ts'
import { lacksServer, SCHEMA } from '../contract.ts'
import { startTitles, throughOwnSocket, WRITE } from './pg-site.ts'

/* The connection on which a catalog is read has to lead to the right server, and be let in. */

/** `through(address)` gives settings with a socket of the app's making, whose own host and port lead nowhere. */
const drivers = [
  {
    name: 'pg',
    open(settings) {
      const pool = new pg.Pool({ ...settings, max: 1, idleTimeoutMillis: 0 })
      onTestFinished(() => pool.end())
      return { driver: pg, query: async (text) => (await pool.query(text)).rows }
    },
    through: throughOwnSocket,
  },
  {
    name: 'postgres',
    open(settings) {
      const sql = postgres({ ...settings, max: 1 })
      onTestFinished(() => sql.end({ timeout: 0 }))
      return { driver: sql, query: (text) => sql.unsafe(text) }
    },
    through: ({ host, port }) => ({
      port: 1,
      async socket() {
        const socket = connect({ host, port })
        await once(socket, 'connect')
        return socket
      },
    }),
  },
]

/** A database on a server of its own. All such databases have the same name. */
async function newDatabase(statements, settings) {
  const server = await startPostgres(settings)
  onTestFinished(() => server.stop())
  const database = await server.createDatabase()
  await database.sql([...SCHEMA, ...statements].join(';'))
  return database
}

const titleFrom = (table, client) => async (id) =>
  (await client.query(`SELECT id, title FROM ${table} WHERE id = ${id}`))[0].title

describe.skipIf(lacksServer('postgres')).each(drivers)('$name', ({ open, through }) => {
  test('reads the catalog with the newest password', async () => {
    const folder = await tempFolder({ rules: 'host all app all scram-sha-256\nhost all all all trust\n' })
    // The server may run as another user.
    for (const path of [folder.root, folder.path('rules')]) chmodSync(path, 0o755)
    const role = "CREATE ROLE app LOGIN SUPERUSER PASSWORD 'old'"
    const { config, sql } = await newDatabase([role], { hba_file: folder.path('rules') })
    const older = open({ ...config, user: 'app', password: 'old' })
    const site = await startTitles(older.driver, () => older.query('SELECT 1'), titleFrom('posts', older))
    // The catalog's connection would outlive its password.
    await expect.poll(() => sql("SELECT count(*) FROM pg_stat_activity WHERE usename = 'app'")).toBe('1')

    await sql("ALTER ROLE app PASSWORD 'new'")
    const newer = open({ ...config, user: 'app', password: 'new' })
    if (newer.driver !== older.driver) trackSql(site.cache, newer.driver)
    await newer.query('CREATE TABLE rotations (id integer)')
    await site.tracking.ready

    await site.fill()
    await newer.query(WRITE)
    expect([await site.titles(), site.events.error]).toEqual([['New', 'hit'], []])
  })

  test("keeps apart the catalogs of two servers that differ only in the app's sockets", async () => {
    const openOn = ({ config }) => open({ ...config, ...through(config) })
    const withTable = openOn(await newDatabase(['CREATE TABLE titles (id integer PRIMARY KEY, title text)']))
    const withView = openOn(await newDatabase(['CREATE VIEW titles AS SELECT id, title FROM posts']))
    const site = await startTitles(withTable.driver, () => withTable.query('SELECT 1'), titleFrom('titles', withView))
    if (withView.driver !== withTable.driver) trackSql(site.cache, withView.driver)
    await withView.query('SELECT 1')
    await site.tracking.ready

    await site.fill()
    await withView.query(WRITE)
    expect([(await site.titles())[0], site.events.error]).toEqual(['New', []])
  })
})
