import mysql2 from 'mysql2/promise'
import { describe, expect, onTestFinished, test } from 'vitest'
import { trackSql } from '../../../src/sources/sql/index.ts'
import { sizedFrameworks, startSite } from '../../support/site.ts'
import { stores, useBackings } from '../../support/stores.ts'
import { lacksServer, useDatabases } from './contract.ts'
import { copyOfPg } from './pg-copy.ts'

const newDatabase = useDatabases()
const newBacking = useBackings(stores.find(({ name }) => name === 'Redis'))

/** Stands for one process, whose page `/<name>` shows the rows of `pages[name]`. */
async function startProcess(dialect, { config }, pages, { store, framework = sizedFrameworks[0], ...options } = {}) {
  const driver = dialect === 'postgres' ? copyOfPg() : mysql2
  const query = async (sql, params) => {
    const result = await client.query(sql, params)
    return result.rows ?? result[0]
  }
  const routes = {
    '/:name': async ({ request }) => JSON.stringify(await query(...[pages[request.params.name]].flat())),
  }
  const site = await startSite(framework, { routes, options: store && { store } })
  const tracking = trackSql(site.cache, driver, options)
  const client = dialect === 'postgres' ? new driver.Client(config) : await driver.createConnection(config)
  if (dialect === 'postgres') await client.connect()
  onTestFinished(() => client.end())
  await query('SELECT 1')
  await tracking.ready
  const fill = (path) => expect.poll(async () => (await site.get(path)).outcome).toBe('hit')
  return { ...site, query, tracking, fill, text: async (path) => (await site.get(path)).text }
}

const vat = (rate) => `CREATE OR REPLACE FUNCTION vat() RETURNS int LANGUAGE sql AS 'SELECT ${rate}'`
const CHANGES = [
  { name: 'a function', dialect: 'postgres', before: vat(19), read: 'SELECT vat()', change: vat(21), shows: '21' },
  {
    name: 'a stored function',
    dialect: 'mysql',
    before: 'CREATE FUNCTION vat() RETURNS int DETERMINISTIC RETURN 19',
    read: 'SELECT vat()',
    change: ['DROP FUNCTION vat', 'CREATE FUNCTION vat() RETURNS int DETERMINISTIC RETURN 21'],
    shows: '21',
  },
  {
    name: 'an enum',
    dialect: 'postgres',
    before: "CREATE TYPE mood AS ENUM ('sad')",
    read: 'SELECT enum_range(NULL::mood)::text',
    change: "ALTER TYPE mood ADD VALUE 'glad'",
    shows: 'glad',
  },
  {
    name: 'a sequence',
    dialect: 'postgres',
    before: 'CREATE SEQUENCE s',
    read: 'SELECT last_value FROM s',
    change: "SELECT setval('s', 77)",
    shows: '77',
  },
  {
    name: 'a table that a temporary table’s query wrote',
    dialect: 'postgres',
    read: 'SELECT title FROM posts WHERE id = 7',
    change: "CREATE TEMP TABLE x AS WITH d AS (UPDATE posts SET title = 'New' RETURNING id) TABLE d",
    shows: 'New',
  },
  {
    name: 'a table that gained a column',
    dialect: 'postgres',
    read: 'SELECT * FROM posts WHERE id = 7',
    change: 'ALTER TABLE posts ADD likes int',
    shows: 'likes',
  },
]

describe.skipIf(lacksServer('postgres') || lacksServer('mysql'))('what a query depends on besides rows', () => {
  test.each(CHANGES)('a page that read $name shows its change', async ({ dialect, before, read, change, shows }) => {
    const database = await newDatabase(dialect)
    if (before) await database.sql(before)
    const site = await startProcess(dialect, database, { page: read })
    await site.fill('/page')

    for (const sql of [change].flat()) await site.query(sql)

    expect(await site.text('/page')).toContain(shows)
  })

  describe.each(sizedFrameworks)('on $name', (framework) => {
    test.for([
      { dialect: 'postgres', sql: "SELECT nextval('s') AS n" },
      { dialect: 'mysql', sql: 'SELECT NEXT VALUE FOR s AS n' },
    ])('two requests for $sql get two numbers', async ({ dialect, sql }, { skip }) => {
      const database = await newDatabase(dialect)
      // MySQL itself has no sequences.
      if (dialect === 'mysql' && !(await database.sql('SELECT version()')).includes('MariaDB')) return skip()
      await database.sql('CREATE SEQUENCE s')
      const site = await startProcess(dialect, database, { page: sql }, { framework })

      const numbers = [await site.text('/page'), await site.text('/page')].map((text) => Number(JSON.parse(text)[0].n))

      expect(numbers).toEqual([1, 2])
    })
  })

  test.each([
    'CREATE TABLE posts (id int)',
    'ALTER TABLE nowhere ADD a int',
    'CREATE INDEX i ON nowhere (a)',
    'LOCK TABLES nowhere WRITE',
    'TRUNCATE nowhere',
    "SET PASSWORD FOR nobody@localhost = 'x'",
  ])('what `%s` commits as it fails is seen', async (sql) => {
    const database = await newDatabase('mysql')
    const site = await startProcess('mysql', database, { page: 'SELECT title FROM posts WHERE id = 7' })
    await site.fill('/page')
    await site.query('BEGIN')
    await site.query("UPDATE posts SET title = 'New' WHERE id = 7")
    await expect(site.query(sql)).rejects.toThrow()
    await site.query('ROLLBACK')

    expect(await site.text('/page')).toContain(await database.sql('SELECT title FROM posts WHERE id = 7'))
  })

  test.each(['postgres', 'mysql'])('on %s, `ignore` takes a table’s name with its schema', async (dialect) => {
    const database = await newDatabase(dialect)
    const schema = dialect === 'postgres' ? 'public' : database.config.database
    const pages = { users: 'SELECT * FROM users', posts: 'SELECT * FROM posts', comments: 'SELECT * FROM comments' }
    // The last is a column of posts, and so must not be taken for the table of that name.
    const ignore = [`${schema}.users`, `${schema}.posts.title`, 'posts.comments']
    const site = await startProcess(dialect, database, pages, { ignore })
    for (const name in pages) await site.fill(`/${name}`)

    for (const sql of ["users SET name = 'X'", "posts SET title = 'X'", "comments SET body = 'X'"])
      await site.query(`UPDATE ${sql}`)

    const outcomes = await Promise.all(Object.keys(pages).map(async (name) => (await site.get(`/${name}`)).outcome))
    expect(outcomes.map((outcome) => outcome === 'hit')).toEqual([true, true, false])
  })

  test('rows are told apart although another database’s table of that name has longer text', async () => {
    const [database, other] = [await newDatabase('mysql'), await newDatabase('mysql')]
    await other.sql('ALTER TABLE posts MODIFY title varchar(255)')
    const site = await startProcess('mysql', database, { page: 'SELECT * FROM posts WHERE id = 8' })
    await site.fill('/page')

    await site.query("UPDATE posts SET title = 'New' WHERE id = 7")

    expect((await site.get('/page')).outcome).toBe('hit')
  })

  test('a process that alters its table of migrations as it starts leaves the other pages in Redis', async () => {
    const [database, backing] = [await newDatabase('postgres'), newBacking()]
    await database.sql('CREATE TABLE migrations (name text)')
    const pages = { post: 'SELECT * FROM posts WHERE id = 7', migrations: 'SELECT * FROM migrations' }
    const web = await startProcess('postgres', database, pages, { store: backing.open() })
    for (const name in pages) await web.fill(`/${name}`)

    const starting = await startProcess('postgres', database, {}, { store: backing.open() })
    await starting.query('CREATE EXTENSION IF NOT EXISTS plpgsql')
    await starting.query('BEGIN')
    await starting.query('ALTER TABLE migrations ADD COLUMN IF NOT EXISTS ran_at timestamp with time zone')
    await starting.query("INSERT INTO migrations VALUES ('first')")
    await starting.query('COMMIT')
    await starting.tracking.ready
    // A write makes the web process read the catalog again too.
    await web.query("UPDATE users SET name = 'X' WHERE id = 1")

    expect((await web.get('/post')).outcome).toBe('hit')
    expect(await web.text('/migrations')).toContain('ran_at')
  })
})
