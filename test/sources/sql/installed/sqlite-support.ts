import { expect, onTestFinished, test } from 'vitest'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { frameworks, startSite } from '../../../support/site.ts'
import { watchWarnings } from '../../../support/warnings.ts'
import { blogOn, SCHEMA } from '../contract.ts'

/*
 * A driver is `{ name, module, open(file), query(db, sql, params), exec(db, sql), prepare(db, sql) }`, where `prepare`
 * gives a function that runs the statement.
 */

export function clientOf({ name, module, open, query, exec }) {
  return {
    name,
    dialect: 'sqlite',
    async open({ file }, track) {
      const db = open(file)
      await exec(db, `PRAGMA foreign_keys = ON; PRAGMA synchronous = OFF; ${SCHEMA.join(';')}`)
      track(module)
      const run = async (sql, params = []) => query(db, sql, params)
      const transaction = async (work) => {
        await run('BEGIN')
        try {
          await work(run)
        } catch (error) {
          await run('ROLLBACK')
          throw error
        }
        await run('COMMIT')
      }
      return { ...blogOn(run, transaction), close: () => db.close() }
    },
  }
}

/** The driver as ../transactions.ts takes it. */
export const connectorOf = ({ name, module, open, query, exec }) => ({
  name,
  dialect: 'sqlite',
  connect({ file }) {
    const db = open(file)
    const run = async (sql) => (sql.startsWith('SELECT') ? query(db, sql, []) : exec(db, sql))
    return { tracked: module, query: run, close: () => db.close() }
  },
})

export const READ = 'SELECT * FROM posts WHERE id = ?'
export const WRITE = "UPDATE posts SET title = 'New' WHERE id = 7"

/** A site whose page `/:id` shows what `site.read(id)` gives. `early` runs before tracking begins. */
export async function startPosts(driver, { early, store, warnings = false } = {}) {
  const db = driver.open(':memory:')
  await driver.exec(db, SCHEMA.join(';'))
  const before = await early?.(db)
  const routes = {
    '/write': async () => String(await site.write()),
    '/:id': async ({ request }) => JSON.stringify(await site.read(Number(request.params.id))),
  }
  const site = await startSite(frameworks[1], { options: { warnings, ...(store && { store }) }, routes })
  const tracking = trackSql(site.cache, driver.module)
  onTestFinished(() => site.isClosed || db.close())
  await driver.query(db, READ, [7])
  await tracking.ready
  return Object.assign(site, {
    db,
    before,
    tracking,
    read: (id) => driver.query(db, READ, [id]),
    outcomes: async () => [(await site.get('/7')).outcome, (await site.get('/8')).outcome],
    async fill() {
      await site.outcomes()
      expect(await site.outcomes()).toEqual(['hit', 'hit'])
    },
  })
}

/** Each of `reads` is `[name, read(db, id), whether it tells rows apart]`, and each of `writes` renames post 7. */
export function testDriver(driver, { reads, writes, prototypes, statementsKeepText = true }) {
  test.each(reads)('reads by %s', async (_name, read) => {
    const site = await startPosts(driver, { early: (db) => read(db, 7) })
    site.read = (id) => read(site.db, id)
    await site.fill()
    expect((await site.get('/7')).text).toBe(JSON.stringify(site.before))

    await driver.exec(site.db, WRITE)

    expect(await site.outcomes()).toEqual(['miss', 'hit'])
    expect((await site.get('/7')).text).toContain('New')
    expect(site.events.error).toEqual([])
  })

  test.each(writes)('writes by %s', async (_name, write) => {
    const site = await startPosts(driver)
    await site.fill()
    await write(site.db)
    expect((await site.get('/7')).text).toContain('New')
  })

  test.runIf(statementsKeepText)('statements from before the call are tracked, in transactions too', async () => {
    const warnings = watchWarnings()
    const site = await startPosts(driver, {
      warnings: true,
      early: (db) => Promise.all([READ, WRITE].map((sql) => driver.prepare(db, sql))),
    })
    const [read, write] = site.before
    site.read = read
    await site.fill()
    await driver.exec(site.db, "UPDATE posts SET title = 'Other' WHERE id = 7")
    expect((await site.get('/7')).text).toContain('Other')

    await driver.exec(site.db, 'BEGIN')
    await write()
    expect((await site.get('/7?again')).text).toContain('New')
    await driver.exec(site.db, 'ROLLBACK')
    expect((await site.get('/7?again')).text).toContain('Other')

    await site.fill()
    await write()
    expect((await site.get('/7')).text).toContain('New')
    expect(site.events.error).toEqual([])
    // Only better-sqlite3's statements name their database.
    expect(warnings('PAGEKEEP_SQL_EARLY_STATEMENT')).toHaveLength(driver.name === 'better-sqlite3' ? 0 : 1)
    await Promise.all(site.before.map((run) => run.finalize?.()))
  })

  test('a page that shows an uncommitted write is not stored, and releasing the outer savepoint commits', async () => {
    const site = await startPosts(driver)
    await site.fill()
    for (const sql of ['SAVEPOINT a', 'SAVEPOINT b', WRITE, 'RELEASE b']) await driver.query(site.db, sql, [])

    expect((await site.get('/7?again')).text).toContain('New')
    expect([await site.cache.has('/7?again'), await site.cache.has('/7')]).toEqual([false, true])

    await driver.query(site.db, 'RELEASE a', [])
    expect(await site.outcomes()).toEqual(['miss', 'hit'])
  })

  test('a write counts at once after the engine has rolled back by itself', async () => {
    const site = await startPosts(driver)
    await driver.exec(site.db, 'BEGIN')
    const conflict = async () => driver.query(site.db, "INSERT OR ROLLBACK INTO users VALUES (1, 'Twin')", [])
    await expect(conflict()).rejects.toThrow(/UNIQUE constraint failed: users.id/)
    await site.fill()
    await driver.query(site.db, WRITE, [])
    expect(await site.outcomes()).toEqual(['miss', 'hit'])
  })

  test('what a script wrote before it failed counts', async () => {
    const site = await startPosts(driver)
    await site.fill()
    await expect(async () => driver.exec(site.db, `${WRITE}; SELECT * FROM nowhere`)).rejects.toThrow(/nowhere/)
    expect((await site.get('/7')).text).toContain('New')
  })

  test('a closed database gives its own error', async () => {
    const site = await startPosts(driver)
    site.isClosed = true
    await new Promise((resolve) => (driver.name === 'sqlite3' ? site.db.close(resolve) : resolve(site.db.close())))
    await expect(async () => driver.exec(site.db, WRITE)).rejects.toThrow(/not open|is closed/)
  })

  test('closing restores the driver', async () => {
    const methods = (db) => prototypes(db).map((each) => Object.getOwnPropertyDescriptors(each))
    const site = await startPosts(driver, { early: methods })
    expect(methods(site.db)).not.toEqual(site.before)
    await site.tracking.close()
    expect(methods(site.db)).toEqual(site.before)
  })
}

/** What better-sqlite3 and node:sqlite have in common. */
export const synchronous = {
  query(db, sql, params) {
    const statement = db.prepare(sql)
    return sql.startsWith('SELECT') ? statement.all(...params) : statement.run(...params)
  },
  exec: (db, sql) => db.exec(sql),
  prepare(db, sql) {
    const statement = db.prepare(sql)
    return (...params) => (sql.startsWith('SELECT') ? statement.all(...params) : statement.run(...params))
  },
}

export const synchronousWays = {
  reads: [
    ['get', (db, id) => db.prepare(READ).get(id)],
    ['named values', (db, id) => db.prepare('SELECT * FROM posts WHERE id = :id').all({ id })],
    ['iterate', (db, id) => [...db.prepare(READ).iterate(id)]],
  ],
  writes: [
    ['get', (db) => db.prepare(`${WRITE} RETURNING id`).get()],
    ['iterate', (db) => [...db.prepare(`${WRITE} RETURNING id`).iterate()]],
  ],
  prototypes: (db) => [db, db.prepare(READ)].map(Object.getPrototypeOf),
}
