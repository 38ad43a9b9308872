import { createRequire } from 'node:module'
import mysql from 'mysql2/promise'
import pg from 'pg'
import { describe, expect, it, onTestFinished } from 'vitest'
import { readCatalog } from '../../../../src/sources/sql/catalog/index.ts'
import { isMysql, startMariadb } from '../../../support/mariadb.ts'
import { startPostgres } from '../../../support/postgres.ts'

const Sqlite = createRequire(new URL('../installed/', import.meta.url))('better-sqlite3')

const inTurn = (run) => async (statements) => {
  const results = []
  for (const sql of statements) results.push(await run(sql))
  return results
}

const OPEN = {
  async postgres() {
    const server = await startPostgres()
    const client = new pg.Client((await server.createDatabase()).config)
    onTestFinished(() => client.end().then(() => server.stop()))
    await client.connect()
    return { ask: inTurn(async (sql) => (await client.query(sql)).rows) }
  },
  async mysql() {
    const server = await startMariadb()
    const { config } = await server.createDatabase()
    const clients = []
    onTestFinished(() => Promise.all(clients.map((client) => client.end())).then(() => server.stop()))
    const as = async (user) => {
      const client = await mysql.createConnection({ ...config, user })
      clients.push(client)
      return inTurn(async (sql) => (await client.query(sql))[0])
    }
    return { ask: await as('root'), as }
  },
  sqlite() {
    const db = new Sqlite(':memory:')
    const run = (statement) => (statement.reader ? statement.all() : statement.run())
    return { ask: (statements) => statements.map((sql) => run(db.prepare(sql))) }
  },
}

const SECOND_SCHEMA = { postgres: 'CREATE SCHEMA b', mysql: 'CREATE DATABASE b', sqlite: "ATTACH ':memory:' AS b" }
const TABLES = [
  'CREATE TABLE users (id integer PRIMARY KEY, Name varchar(9) UNIQUE, twice integer GENERATED ALWAYS AS (id * 2) STORED)',
  `CREATE TABLE posts (a integer, b integer, owner integer, PRIMARY KEY (b, a),
    FOREIGN KEY (owner) REFERENCES users (id) ON DELETE CASCADE)`,
  'CREATE VIEW names AS SELECT name FROM users',
]

describe('reading a catalog', { timeout: 60_000 }, () => {
  it.each(Object.keys(OPEN))('finds keys, cascades and views on %s, and merges what shares a name', async (dialect) => {
    const { ask } = await OPEN[dialect]()
    await ask(TABLES)
    const { relations, fingerprint } = await readCatalog(dialect, ask)
    expect([...relations.keys()]).toEqual(['names', 'posts', 'users'])
    expect(relations.get('users')).toMatchObject({
      columns: [
        { name: 'id', type: 'integer', isComputed: false },
        { name: 'name', type: dialect === 'mysql' ? 'other' : 'text' },
        { name: 'twice', isComputed: true },
      ],
      uniqueKeys: [['id'], ['name']],
      cascades: [{ table: 'posts', referenced: ['id'], onDelete: true, onUpdate: false }],
      onWrite: [],
      isTransactional: true,
    })
    expect(relations.get('posts')).toMatchObject({ primaryKey: ['b', 'a'], foreignKeys: ['owner'] })
    expect(relations.get('names')).toMatchObject({ kind: 'view', onRead: [expect.stringContaining('users')] })

    await ask(["INSERT INTO users (id, name) VALUES (1, 'a')"])
    expect((await readCatalog(dialect, ask)).fingerprint).toBe(fingerprint)
    await ask([SECOND_SCHEMA[dialect], 'CREATE TABLE b.users (code integer PRIMARY KEY)'])
    const merged = await readCatalog(dialect, ask)
    expect(merged.fingerprint).not.toBe(fingerprint)
    expect(merged.relations.get('users')).toMatchObject({ columns: [], primaryKey: [], cascades: [{ table: 'posts' }] })
  })

  it('leaves out the keys of PostgreSQL that may not hold, and knows harmless extensions', async () => {
    const { ask } = await OPEN.postgres()
    await ask([
      `CREATE EXTENSION "uuid-ossp"; CREATE EXTENSION citext; CREATE EXTENSION dblink;
      CREATE TABLE t (id uuid, a citext, b int UNIQUE DEFERRABLE, c int, PRIMARY KEY (id) INCLUDE (c));
      CREATE UNIQUE INDEX ON t (c) WHERE c > 0; CREATE UNIQUE INDEX ON t (c, lower(a))`,
    ])
    const { relations, routines } = await readCatalog('postgres', ask)
    expect(relations.get('t').uniqueKeys).toEqual([['id']])
    expect(relations.get('t').columns.map(({ type }) => type)).toEqual(['uuid', 'other', 'integer', 'integer'])
    expect([routines.get('uuid_generate_v4'), routines.get('dblink_exec')]).toEqual([[''], [undefined]])
  })

  it('counts what MariaDB or MySQL hides from a user as unreadable', async () => {
    const { ask, as } = await OPEN.mysql()
    await ask([
      ...TABLES,
      'CREATE TABLE plain (id integer) ENGINE = MyISAM',
      'CREATE FUNCTION total() RETURNS integer RETURN (SELECT count(*) FROM posts)',
      'CREATE VIEW totals AS SELECT total() AS n',
      'CREATE TRIGGER t AFTER INSERT ON users FOR EACH ROW DELETE FROM plain',
      ...['low', 'member'].map((user) => `CREATE USER ${user}`),
      'GRANT SELECT, INSERT, UPDATE, DELETE ON test1.* TO low',
      'CREATE ROLE seeing',
      'GRANT SELECT, INSERT, SHOW VIEW, TRIGGER ON `test_`.* TO seeing',
      'GRANT seeing TO member',
      `SET DEFAULT ROLE seeing ${isMysql ? 'TO' : 'FOR'} member`,
    ])
    const { relations } = await readCatalog('mysql', await as('low'))
    expect(relations.get('names').onRead).toEqual([undefined])
    expect(relations.get('users').onWrite).toContainEqual({ on: ['insert', 'update', 'delete'], code: undefined })
    expect(relations.get('users')).toMatchObject({ primaryKey: ['id'], cascades: [{ table: 'posts', onDelete: true }] })
    expect(relations.get('plain').isTransactional).toBe(false)

    const seen = await readCatalog('mysql', await as('member'))
    expect(seen.relations.get('posts').onWrite).toEqual([])
    expect(seen.routines.get('total')).toEqual([undefined])
  })

  it('reads SQLite at once, with its virtual tables, collations and broken views', () => {
    const { ask } = OPEN.sqlite()
    ask([
      'CREATE TABLE docs (id integer PRIMARY KEY, body text COLLATE NOCASE UNIQUE ON CONFLICT REPLACE)',
      "CREATE VIRTUAL TABLE search USING fts5 (body, content = 'docs')",
      'CREATE VIEW broken AS SELECT * FROM missing',
    ])
    const { relations } = readCatalog('sqlite', ask)
    expect(relations.get('docs')).toMatchObject({ replacesRows: true, columns: [{}, { type: 'other' }] })
    expect(relations.get('search')).toMatchObject({ kind: 'other', onRead: ['SELECT * FROM "docs"'] })
    expect(relations.get('search').family).toContain('search_data')
    expect(relations.get('broken').kind).toBe('view')
  })
})
