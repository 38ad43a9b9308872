import { expect, test } from 'vitest'
import { analyze, MAX_LENGTH } from '../../../../src/sources/sql/analysis/index.ts'
import { writesTo } from '../../../../src/sources/sql/analysis/schema-changes.ts'
import { catalog, writes } from './catalog.ts'

const whole = (...tables: string[]) => tables.map((table) => `${table} ${table}:*`).join(' ')
const POST = 'posts posts:by:* posts:row:7'
const COMMENT = 'comments comments:by:post_id:7'
const ANY_COMMENT = 'comments comments:by:post_id:*'

test.each([
  [
    'postgres',
    'UPDATE "public"."posts" SET "title" = $1 WHERE ("public"."posts"."id" = $2 AND 1=1) RETURNING *',
    ['a', 7],
    POST,
  ],
  ['postgres', 'UPDATE posts SET id = 9 WHERE id = 7', [], `${whole('comments')} ${POST}`],
  ['postgres', 'DELETE FROM posts p WHERE p.id IN ($1)', [7], `${whole('comments')} ${POST}`],
  ['postgres', 'UPDATE posts SET title = u.name FROM users u WHERE u.id = 7', [], whole('posts')],
  ['postgres', 'UPDATE posts SET title = 1 WHERE id = $1', ['07'], whole('posts')],
  ['postgres', 'DELETE FROM users WHERE id = ANY($1)', [Array.from({ length: 101 }, (_, id) => id)], whole('users')],
  ['postgres', 'INSERT INTO comments (id, post_id) VALUES (DEFAULT, $1), (DEFAULT, NULL) RETURNING id', [7], COMMENT],
  ['postgres', "INSERT INTO comments VALUES (1, '7', 'a') ON CONFLICT DO NOTHING", [], COMMENT],
  ['postgres', "INSERT INTO comments (body) VALUES ('a')", [], ANY_COMMENT],
  ['postgres', 'INSERT INTO comments (post_id) VALUES (3 + 4)', [], ANY_COMMENT],
  ['postgres', 'INSERT INTO comments (post_id) VALUES (7) UNION SELECT id FROM users', [], ANY_COMMENT],
  ['postgres', 'INSERT INTO moved (post_id) VALUES (7)', [], 'moved moved:by:post_id:*'],
  ['postgres', 'INSERT INTO likes (post_id) VALUES (7)', [], `likes likes:by:post_id:7 ${whole('posts')}`],
  ['postgres', 'INSERT INTO posts (id) VALUES (7) ON CONFLICT (id) DO UPDATE SET title = 1', [], whole('posts')],
  ['postgres', 'WITH gone AS (DELETE FROM users RETURNING *) SELECT * FROM gone, posts', [], whole('users')],
  [
    'postgres',
    'MERGE INTO users USING posts ON true WHEN MATCHED THEN UPDATE SET a = 1 WHEN NOT MATCHED THEN INSERT VALUES (1)',
    [],
    whole('users'),
  ],
  ['postgres', 'DELETE FROM recent', [], whole('comments', 'posts', 'recent')],
  ['postgres', 'INSERT INTO events_1 VALUES (1)', [], 'events events:* events_1 events_1:*'],
  ['postgres', 'TRUNCATE TABLE users, ONLY log', [], whole('log', 'users')],
  ['postgres', 'COPY comments FROM STDIN', [], ANY_COMMENT],
  ['postgres', 'DO $$ BEGIN DELETE FROM users; END $$', [], whole('users')],
  ['postgres', 'DO $$ BEGIN OPEN c FOR UPDATE users SET a = 1 RETURNING *; END $$', [], whole('users')],
  ['postgres', 'TRUNCATE users CASCADE', [], '*'],
  ['postgres', 'SELECT opaque()', [], '*'],
  ['postgres', 'SELECT pg_temp.earlier()', [], '*'],
  ['postgres', 'CALL absent()', [], '*'],
  ['postgres', 'DELETE FROM absent', [], '*'],
  ['mysql', 'INSERT INTO comments SET ?', [{ body: 'a', post_id: 7 }], COMMENT],
  ['mysql', 'INSERT IGNORE comments (body, post_id) VALUES ?', [[['a', 7]]], COMMENT],
  ['mysql', 'UPDATE ?? SET ? WHERE id = ?', ['posts', { title: 'a', views: 1 }, 7], POST],
  ['mysql', 'INSERT INTO users VALUES (1, 2) ON DUPLICATE KEY UPDATE name = VALUES(name)', [], whole('users')],
  ['mysql', 'UPDATE users u JOIN log l ON 1 SET l.id = 1 WHERE u.id = 7', [], whole('log', 'users')],
  ['mysql', 'DELETE u FROM users u WHERE id = 7', [], whole('users')],
  ['mysql', 'REPLACE users VALUES (1, 2)', [], whole('users')],
  ['sqlite', 'INSERT OR REPLACE INTO posts (id) VALUES (7)', [], whole('comments', 'posts')],
  ['sqlite', 'INSERT INTO settings VALUES (7)', [], whole('settings')],
  ['sqlite', 'UPDATE posts SET rowid = 9', [], whole('comments', 'posts')],
])('%s: %s clears what it may change', (dialect, sql, params, tags) => {
  expect(writes(dialect, sql, params)).toBe(tags)
})

test('ignored tables and columns are not cleared, but what follows from them is', () => {
  expect(writes('postgres', 'UPDATE posts SET views = views + 1', [], ['posts.views'])).toBe('')
  expect(writes('postgres', 'UPDATE posts SET views = 1, title = 2', [], ['posts.views'])).toBe(whole('posts'))
  expect(writes('postgres', 'INSERT INTO likes VALUES (1, 7)', [], ['posts.views', 'likes'])).toBe('')
  expect(writes('postgres', 'DELETE FROM posts', [], ['posts'])).toBe(whole('comments'))
  expect(analyze('UPDATE posts SET views = 1', 'mysql', catalog).written).toEqual(['posts.views'])
})

test.each([
  ['postgres', "SET client_min_messages TO warning;SET TIME ZONE INTERVAL '+00:00' HOUR TO MINUTE;"],
  ['postgres', 'SELECT replace(title, 1, 2) FROM posts FOR NO KEY UPDATE'],
  ['postgres', 'CREATE TABLE IF NOT EXISTS "posts" (id int)'],
  ['postgres', 'CREATE TEMP TABLE scratch (id int); INSERT INTO scratch VALUES (1); DROP TABLE scratch'],
  ['mysql', 'SHOW TABLES'],
  ['mysql', 'SELECT truncate(1, 2), insert(1, 2, 3, 4) FROM posts FOR UPDATE'],
  ['sqlite', 'PRAGMA foreign_keys = ON'],
] as const)('%s: %s clears nothing', (dialect, sql) => {
  expect(analyze(sql, dialect, catalog).changesSchema).toBe(false)
  expect(writes(dialect, sql)).toBe('')
})

test("Sequelize's findOrCreate writes only its table", () => {
  const sql = `CREATE OR REPLACE FUNCTION pg_temp.testfunc(OUT response "users") RETURNS RECORD AS $f$ BEGIN
    INSERT INTO "users" ("id") VALUES (5) RETURNING * INTO response; END $f$ LANGUAGE plpgsql;
    SELECT (testfunc.response)."id" FROM pg_temp.testfunc(); DROP FUNCTION IF EXISTS pg_temp.testfunc();`
  expect(writes('postgres', sql)).toBe('users')
  expect(analyze(sql, 'postgres', catalog).changesSchema).toBe(false)
})

test.each([
  ['postgres', 'ROLLBACK', { isRollback: true, mayWrite: true }],
  ['postgres', 'ROLLBACK TO SAVEPOINT a', { isRollback: false }],
  ['postgres', 'ROLLBACK AND CHAIN', { isRollback: true, isChain: true }],
  ['mysql', 'COMMIT WORK AND CHAIN', { mayCommit: true, isChain: true }],
  ['mysql', 'COMMIT AND NO CHAIN', { isChain: false }],
  ['postgres', 'COMMIT AND CHAIN; DELETE FROM posts', { isChain: false }],
  ['postgres', 'COMMIT; ROLLBACK', { isRollback: false, isAtomic: false, mayCommit: true }],
  ['postgres', 'ALTER TABLE posts ADD a int', { alteredTables: ['posts'], mayCommit: false }],
  ['postgres', 'ALTER TABLE posts ADD a int REFERENCES users ON DELETE CASCADE', { changesSchema: true }],
  ['postgres', 'ALTER TABLE posts RENAME TO articles', { changesSchema: true }],
  ['postgres', 'SELECT * INTO copied FROM posts', { changesSchema: true }],
  ['mysql', 'CREATE TABLE IF NOT EXISTS fresh (a int)', { alteredTables: ['fresh'], mayCommit: true }],
  ['mysql', 'INSERT INTO log VALUES (1)', { escapesTransaction: true }],
  ['sqlite', 'UPDATE OR FAIL users SET id = 1', { isAtomic: false }],
] as const)('%s: %s is %j', (dialect, sql, expected) => {
  expect(analyze(sql, dialect, catalog)).toMatchObject(expected)
})

test('without a catalog, a plain SELECT only reads', () => {
  const effects = analyze('SELECT count(*) FROM posts WHERE id IN (1)', 'postgres', undefined)
  expect([effects.mayWrite, effects.reads([], undefined)]).toEqual([false, ['pagekeep-sql:?']])
  expect(analyze('SELECT publish(1)', 'postgres', undefined).mayWrite).toBe(true)
  expect(analyze('DELETE FROM posts', 'postgres', undefined).writes([], () => false)).toEqual(['pagekeep-sql:*'])
})

test('SQL that is unknown, unfinished or too long writes every table', () => {
  for (const sql of [undefined, "SELECT '", 'SELECT (', 'SELECT 1'.padEnd(MAX_LENGTH + 1)])
    expect(writes('postgres', sql)).toBe('*')
})

test("another program's write is followed through triggers", () => {
  expect(writesTo('likes', 'postgres', catalog).join(' ').replaceAll('pagekeep-sql:', '')).toBe(whole('likes', 'posts'))
})
