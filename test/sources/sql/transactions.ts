import { describe, expect, onTestFinished, test } from 'vitest'
import { cacheContext } from '../../../src/index.ts'
import { trackSql } from '../../../src/sources/sql/index.ts'
import { expressVersions, startSite } from '../../support/site.ts'
import { stores, useBackings } from '../../support/stores.ts'
import { lacksServer, SCHEMA, useDatabases } from './contract.ts'

/*
 * What holds for every driver when a page is rendered in a transaction that began before the cache saw the request. A driver is
 *
 *   { name, dialect, connect(database) }
 *
 * `connect` resolves with one connection, as `{ tracked, query(sql), close() }`. `tracked` is what `trackSql` takes.
 */

const READ = 'SELECT id, title FROM posts WHERE id = 7'
const WRITE = "UPDATE posts SET title = 'New' WHERE id = 7"

/** Ways to open a transaction. `session` runs once on the connection. Most go on reading what was there at their first read. */
const openings = {
  postgres: [
    { name: 'REPEATABLE READ', begin: 'BEGIN ISOLATION LEVEL REPEATABLE READ' },
    { name: 'SERIALIZABLE', begin: 'START TRANSACTION ISOLATION LEVEL SERIALIZABLE READ ONLY' },
    { name: 'READ COMMITTED', begin: 'BEGIN', seesCommits: true },
    { name: "the session's level", session: "SET default_transaction_isolation = 'repeatable read'", begin: 'BEGIN' },
    { name: 'COMMIT AND CHAIN', session: 'BEGIN ISOLATION LEVEL REPEATABLE READ', end: 'COMMIT AND CHAIN' },
    { name: 'ROLLBACK AND CHAIN', session: 'BEGIN ISOLATION LEVEL REPEATABLE READ', end: 'ROLLBACK AND CHAIN' },
  ],
  mysql: [
    { name: 'REPEATABLE READ', begin: 'BEGIN' },
    { name: 'a consistent snapshot', begin: 'START TRANSACTION WITH CONSISTENT SNAPSHOT' },
    {
      name: 'READ COMMITTED',
      session: 'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
      begin: 'BEGIN',
      seesCommits: true,
    },
    { name: 'autocommit=0', session: 'SET autocommit = 0' },
    { name: 'COMMIT AND CHAIN', session: 'BEGIN', end: 'COMMIT AND CHAIN' },
  ],
  sqlite: [
    { name: 'BEGIN, in WAL mode', begin: 'BEGIN' },
    { name: 'SAVEPOINT, in WAL mode', begin: 'SAVEPOINT request', end: 'RELEASE request' },
  ],
}

/** Middleware above the cache opens a transaction and reads in it. `visit(path, meanwhile)` runs `meanwhile` just after that. */
async function startApp(driver, database, store, { session, begin, end = 'COMMIT' }) {
  const [reader, writer] = [await driver.connect(database), await driver.connect(database)]
  onTestFinished(() => Promise.all([reader.close(), writer.close()]))
  if (database.isNew) for (const sql of ['PRAGMA journal_mode = WAL', ...SCHEMA]) await writer.query(sql)

  let afterFirstRead
  async function openTransaction() {
    if (begin) await reader.query(begin)
    await reader.query('SELECT * FROM users')
    await afterFirstRead?.()
  }
  const title = async () => (await reader.query(READ))[0].title
  const site = await startSite(expressVersions.at(-1), {
    options: { store },
    above: [(_req, _res, next) => openTransaction().then(() => next(), next)],
    routes: { '/framed/:n': () => cacheContext().fragment('title', title), '/:page': title },
  })
  const trackings = [...new Set([reader.tracked, writer.tracked])].map((each) => trackSql(site.cache, each))
  for (const connection of [reader, writer]) await connection.query(READ)
  await Promise.all(trackings.map(({ ready }) => ready))
  if (session) await reader.query(session)

  async function visit(path, meanwhile) {
    afterFirstRead = meanwhile
    const response = await site.get(path)
    await reader.query(end)
    return response
  }
  const fill = (path) => expect.poll(async () => (await visit(path)).outcome).toBe('hit')
  await fill('/first')
  return { ...site, writer, visit, fill }
}

export function describeTransactions(drivers) {
  const newDatabase = useDatabases()
  for (const row of stores.slice(0, 2)) {
    describe.skipIf(row.skip)(`a transaction opened above the cache, on ${row.name}`, () => {
      const newBacking = useBackings(row)
      for (const driver of drivers) {
        describe.skipIf(lacksServer(driver.dialect))(driver.name, () => {
          const start = async (opening) =>
            startApp(driver, await newDatabase(driver.dialect), newBacking().open(), opening)
          // How a transaction opens does not depend on the store.
          declareTests(start, openings[driver.dialect].slice(0, row.shared ? 1 : undefined))
        })
      }
    })
  }
}

function declareTests(start, ways) {
  test.each(ways)('with $name, a write since it began leaves no old page', async (opening) => {
    const app = await start(opening)

    const overtaken = await app.visit('/post', () => app.writer.query(WRITE))

    expect(overtaken.text).toBe(opening.seesCommits ? 'New' : 'Seven')
    expect((await app.visit('/post')).text).toBe('New')
    await app.fill('/post')
    expect(app.events.error).toEqual([])
  })

  test('a write since it began leaves no old fragment', async () => {
    const app = await start(ways[0])

    expect((await app.visit('/framed/1', () => app.writer.query(WRITE))).text).toBe('Seven')

    expect((await app.visit('/framed/2')).text).toBe('New')
    expect((await app.visit('/framed/1')).text).toBe('New')
  })

  test('a write to another row since it began does not keep the page from being stored', async () => {
    const app = await start(ways[0])

    await app.visit('/post', () => app.writer.query("UPDATE posts SET title = 'Other' WHERE id = 8"))

    expect(await app.visit('/post')).toMatchObject({ outcome: 'hit', text: 'Seven' })
  })
}
