import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { Invalidations } from '../../../../src/sources/invalidations.ts'
import { Borrower } from '../../../../src/sources/sql/borrow.ts'
import { Database } from '../../../../src/sources/sql/database.ts'
import { isMysql } from '../../../support/mariadb.ts'
import { useDatabases } from '../contract.ts'

import { all, limitedUser, on, spyOn, start, WRITE } from './site.ts'

/* The catalog is read on the app's own connections, and the app cannot tell. */

const newDatabase = useDatabases()

describe.each(all)('$name', ({ open, dialect, isPool, through }) => {
  test("needs no connection beyond the pool's size", async () => {
    const size = isPool ? 3 : 1
    const app = open(await limitedUser(await newDatabase(dialect), dialect, size), size)
    const site = await start(app)
    if (isPool) await Promise.all(Array.from({ length: 20 }, () => app.query('SELECT * FROM posts')))
    expect(await site.afterWrite()).toEqual(['New', 'hit'])
  })

  if (through)
    test("goes only through the app's own sockets", async () => {
      const { config } = await newDatabase(dialect)
      const site = await start(open({ ...config, ...through(config) }))
      expect(await site.afterWrite()).toEqual(['New', 'hit'])
    })

  // The reading has 100 ms, which a busy machine can miss.
  test('a first query that writes is judged by the catalog', { retry: 2 }, async () => {
    const app = open(await limitedUser(await newDatabase(dialect), dialect, 1))
    await start(app)
    const invalidate = spyOn(Invalidations.prototype, 'invalidate')
    const effectsOf = spyOn(Database.prototype, 'effectsOf')
    await app.query(WRITE)
    await app.end()
    expect(invalidate).toHaveBeenCalledOnce()
    expect(effectsOf.mock.results.at(-1).value.written).toEqual(['posts.title'])
    expect(effectsOf.mock.contexts.at(-1).hasCatalog).toBe(true)
  })

  test('gets its turn on a connection that is never idle', async () => {
    const app = open((await newDatabase(dialect)).config)
    await start(app)
    const load = spyOn(Database.prototype, 'load')
    const work = async () => {
      do expect(await app.query('SELECT id FROM posts WHERE id = 7')).toEqual([{ id: 7 }])
      while (!load.mock.contexts[0].hasCatalog)
    }
    await Promise.all([work(), work()])
  })

  test('can be ended during a reading, which is then given up in silence', async () => {
    const app = open((await newDatabase(dialect)).config)
    const site = await start(app)
    await app.query('CREATE TABLE later (id integer)')
    await app.query('SELECT 1')
    const { ready } = site.tracking
    await app.end()
    await ready
    expect(site.events.error).toEqual([])
  })

  test('runs a statement with parameters under a time limit, and leaves the session as it was', async () => {
    const app = open((await newDatabase(dialect)).config)
    const site = await start(app)
    const run = spyOn(Borrower.prototype, 'run')
    const limit = () =>
      app.query(dialect === 'postgres' ? 'SHOW statement_timeout' : "SHOW VARIABLES LIKE 'max_%_time'")
    const before = await limit()
    await site.tracking.ready
    const [borrower] = run.mock.contexts
    const [mark, slow] = dialect === 'postgres' ? ['$1', 'pg_sleep(3)'] : ['?', 'SLEEP(3) FROM posts']

    const rows = await borrower.run(`SELECT id, title, NULL FROM posts WHERE slug = ${mark}`, { params: ['s7'] })
    expect(rows).toEqual([['7', 'Seven', null]])
    await expect(borrower.run(`SELECT ${slow}`)).rejects.toMatchObject({ kind: 'too-slow' })
    await expect(borrower.run(`SELECT ${slow} WHERE 1 = ${mark}`, { params: [1] })).rejects.toMatchObject({
      kind: 'too-slow',
    })
    expect(await limit()).toEqual(before)
  })

  test('stays out of a transaction', async () => {
    const app = open((await newDatabase(dialect)).config)
    const site = await start(app)
    const run = spyOn(Borrower.prototype, 'run')
    await app.query('SELECT 1')
    await site.tracking.ready
    await app.query('BEGIN')
    await app.query(WRITE)
    const title = run.mock.contexts[0].run('SELECT title FROM posts WHERE id = 7')
    await app.query('SELECT * FROM posts')
    await app.query('ROLLBACK')
    expect(await title).toEqual([['Seven']])
  })
})

describe.each(on('mysql'))('$name', ({ open }) => {
  /** Gives the app, and a way to have a statement of ours wait for its connection. */
  async function startWanted() {
    const app = open((await newDatabase('mysql')).config)
    const site = await start(app)
    const run = spyOn(Borrower.prototype, 'run')
    await app.query('SELECT 1')
    await site.tracking.ready
    /** Runs the statements while one of ours waits from the first on, and gives the last one's answer. */
    return async (first, ...others) => {
      await app.query(first)
      const ours = run.mock.contexts[0].run('SELECT id FROM users LIMIT 0')
      let answer
      for (const text of others) answer = await app.query(text).catch(({ errno }) => errno)
      await app.query('ROLLBACK')
      do await app.query('SELECT * FROM users')
      while (!(await Promise.race([ours, sleep(5)])))
      return answer
    }
  }

  test('keeps what one statement leaves for the next', async () => {
    const after = await startWanted()
    expect(await after("UPDATE posts SET title = 'New'", 'SELECT ROW_COUNT() AS n')).toEqual([{ n: 2 }])
    const counting = 'SELECT SQL_CALC_FOUND_ROWS * FROM posts LIMIT 1'
    // MySQL itself forgets the count at a write, and MariaDB does not.
    expect(await after(counting, ...(isMysql ? [] : [WRITE]), 'SELECT FOUND_ROWS() AS n')).toEqual([{ n: 2 }])
    // Likewise only MariaDB keeps the warnings across a statement that uses no table.
    const warning = "INSERT IGNORE INTO users VALUES (1, 'Ann')"
    expect(await after(warning, ...(isMysql ? [] : ['DO 1']), 'SHOW WARNINGS')).toMatchObject([{ Code: 1062 }])
    expect(await after('SET TRANSACTION READ ONLY', 'BEGIN', WRITE)).toBe(1792)
  })
})
