import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { promisify } from 'node:util'
import * as pglite from '@electric-sql/pglite'
import LibsqlPromise from 'libsql/promise'
import mysql from 'mysql'
import pg from 'pg'
import { expect, test } from 'vitest'
import { trackSql } from '../../../../src/sources/sql/index.ts'
import { installFromConda } from '../../../support/conda.js'
import { lacks } from '../../../support/requirements.ts'
import { testCache } from '../../../support/site.ts'
import { watchWarnings } from '../../../support/warnings.ts'
import { copyOfPg } from '../pg-copy.ts'

const membersOf = (type) => Object.getOwnPropertyDescriptors(type.prototype)

/** What `pg.native` is: pg's exports around another Client. The real one needs libpq to be compiled. */
const pgNative = new pg.constructor(class Client {})

test.each([
  ['pg.native', pgNative, /cannot track pg-native\. Use pg without `pg\.native`/],
  ["PGlite's module", pglite, /cannot track @electric-sql\/pglite\. Tag the pages/],
  ['a Prisma client', new (class PrismaClient {})(), /cannot track @prisma\/client\. .* driver adapter/],
  ['a look-alike of mysql2', { createPool: () => ({}), PromisePool: {} }, /version or look-alike of mysql2/],
])('%s is refused by name', (_name, given, message) => {
  expect(() => trackSql(testCache().cache, given)).toThrow(message)
})

function pgWithout(member) {
  const copy = copyOfPg()
  delete copy.Client.prototype[member]
  return copy
}

class Sqlite {
  exec() {}
  prepare() {
    return new Statement()
  }
  close() {}
}
class Statement {
  all() {}
  get() {}
  run() {}
}

const renamedMysql = { ...mysql, createQuery: () => new (class Query {})() }
const oddPg = pgWithout('query')

test.each([
  ['libsql/promise', LibsqlPromise, LibsqlPromise, /of libsql, which lacks/],
  ['a look-alike of pg', oddPg, oddPg.Client, /of pg, which lacks query\./],
  ['a look-alike of mysql', renamedMysql, mysql.createConnection({}).constructor, /of mysql, which lacks _handle/],
  [
    'a look-alike of sqlite3',
    { Database: Sqlite, Statement, verbose() {} },
    Sqlite,
    /of sqlite3, which lacks .*each\./,
  ],
  ['a look-alike of node:sqlite', { DatabaseSync: Sqlite, StatementSync: Statement }, Statement, /lacks sourceSQL/],
])('%s draws a warning by name, and is left as it was', async (_name, given, type, message) => {
  const [warnings, before] = [watchWarnings(), membersOf(type)]

  const tracking = trackSql(testCache({ warnings: true }).cache, given)

  await tracking.ready
  expect(warnings('PAGEKEEP_SQL_UNSUPPORTED')).toEqual([expect.stringMatching(message)])
  expect(membersOf(type)).toEqual(before)
})

test('a patch that fails part of the way is taken off again', () => {
  const copy = copyOfPg()
  const pools = { prototype: Object.getPrototypeOf(copy.Pool.prototype) }
  const before = membersOf(pools)
  Object.freeze(copy.Client.prototype)

  expect(() => trackSql(testCache().cache, copy)).toThrow(/look-alike of pg: Cannot redefine/)
  expect(membersOf(pools)).toEqual(before)
})

test.skipIf(lacks('micromamba'))(
  'node:sqlite is tracked on Node 22.9',
  async () => {
    const script = `
      import * as sqlite from 'node:sqlite'
      import { responseCache } from 'pagekeep'
      import { trackSql } from 'pagekeep/sql'
      const cache = responseCache()
      cache.on('cleared', ({ tags }) => console.log(...tags)).on('error', console.log)
      const db = new sqlite.DatabaseSync(':memory:')
      db.exec("CREATE TABLE posts (id integer PRIMARY KEY, title text); INSERT INTO posts VALUES (7, 'Seven')")
      trackSql(cache, sqlite)
      db.exec('BEGIN')
      db.prepare('UPDATE posts SET title = ? WHERE id = ?').run('New', 7)
      console.log(db.prepare('SELECT title FROM posts').get().title)
      db.exec('COMMIT')`
    const node = join(await installFromConda('nodejs=22.9'), 'node')
    const { stdout } = await promisify(execFile)(node, ['--experimental-sqlite', '--input-type=module', '-e', script])
    expect(stdout).toMatch(/^New\n.*pagekeep-sql:posts:row:7.*\n$/)
  },
  300_000,
)
