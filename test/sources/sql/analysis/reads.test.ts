import { expect, test } from 'vitest'
import { analyze } from '../../../../src/sources/sql/analysis/index.ts'
import { catalog, reads } from './catalog.ts'

test.each([
  ['postgres', 'SELECT 1', ''],
  ['postgres', 'SELECT * FROM recent', 'posts recent'],
  ['postgres', 'SELECT post_count(), 1 === 2', 'posts users'],
  ['postgres', 'SELECT * FROM secrets', 'secrets users'],
  ['postgres', 'TABLE events', 'events events_1'],
  ['postgres', "SELECT /* /* */ ' */ $a$ ' $a$, E'\\'' FROM users -- '", 'users'],
  ['postgres', 'SELECT extract(year FROM at), a IS DISTINCT FROM b FROM users ORDER BY a, b', 'users'],
  ['postgres', 'WITH a (x) AS (SELECT 1), b AS MATERIALIZED (TABLE users) SELECT * FROM a, b, unnest(x) u', 'users'],
  ['postgres', 'SELECT * FROM pg_type', 'pg_type'],
  ['postgres', 'SELECT * FROM users u JOIN posts p ON true, absent', '?'],
  ['postgres', 'SELECT * FROM (absent JOIN users ON true)', '?'],
  ['postgres', 'SELECT * FROM U&"\\0075sers"', '?'],
  ['postgres', 'SELECT dynamic()', '?'],
  ['postgres', "SELECT query_to_xml('x')", '?'],
  ['postgres', 'UPDATE users SET name = 1', ''],
  ['postgres', 'UPDATE users SET name = 1 RETURNING *', 'users'],
  ['mysql', 'SELECT 1--1 FROM `users` /*!50000 , posts */ # comments', 'posts users'],
  ['mysql', "SELECT '\\'', \"a\" FROM users", 'users'],
  ['sqlite', "SELECT '\\' FROM [users] WHERE id IN posts", 'posts users'],
  ['sqlite', "SELECT * FROM 'users'", '?'],
])('%s: %s reads "%s"', (dialect, sql, tags) => {
  expect(reads(dialect, sql)).toBe(tags)
})

const seven = [{ id: 7 }]
const UUID = '123e4567-e89b-12d3-a456-426614174000'

test.each([
  ['postgres', 'select "title" from "posts" where "id" = $1::int limit $2', [7, 1], [{}], 'posts:row:7'],
  [
    'postgres',
    'SELECT "public"."posts"."id" FROM "public"."posts" WHERE ("public"."posts"."slug" = $1 AND 1=1)',
    ['s'],
    [[7]],
    'posts:row:7',
  ],
  [
    'postgres',
    'SELECT "P"."id" AS "P_id" FROM "posts" "P" WHERE (("P"."slug" = $1))',
    ['s'],
    [{ P_id: 7 }],
    'posts:row:7',
  ],
  ['postgres', `SELECT "id" FROM "posts" AS "posts" WHERE "posts"."id" = '7';`, [], seven, 'posts:row:7'],
  ['postgres', 'SELECT * FROM posts WHERE id = $1', ['07'], seven, 'posts:row:7'],
  ['postgres', 'SELECT * FROM posts WHERE id = ANY($1)', [[7, 8]], [{ id: 7 }, { id: 8 }], 'posts:row:7 posts:row:8'],
  ['postgres', 'SELECT * FROM pairs WHERE b = $1 AND a = 1', [UUID.toUpperCase()], [{}], `pairs:row:1,${UUID}`],
  [
    'postgres',
    'SELECT p.*, u.name FROM posts p LEFT JOIN users u ON u.id = p.user_id WHERE p.slug = $1',
    ['s'],
    seven,
    'posts:row:7 users',
  ],
  [
    'postgres',
    'SELECT DISTINCT d.k AS "ids" FROM (SELECT id AS k FROM posts WHERE slug = $1) d',
    ['s'],
    [{ ids: 7 }],
    'posts:row:7',
  ],
  [
    'postgres',
    'SELECT count(*) FROM (SELECT id FROM comments WHERE post_id = $1) sub',
    [7],
    [{}],
    'comments:by:post_id:7',
  ],
  ['postgres', 'SELECT * FROM comments WHERE post_id = 7', [], [], 'comments:by:post_id:7'],
  ['sqlite', 'SELECT * FROM posts WHERE views > ?2 AND id = ?1', [7, 8], [{}], 'posts:row:7'],
  ['postgres', 'UPDATE posts SET views = views + 1 WHERE id = 7 RETURNING *', [], seven, 'posts:row:7'],
  ['sqlite', 'SELECT * FROM posts WHERE id = @id', { id: 7 }, [{}], 'posts:row:7'],
  ['mysql', 'SELECT * FROM ?? WHERE id IN (?)', ['posts', [7, 8]], [{}, {}], 'posts:row:7 posts:row:8'],
  ['mysql', 'SELECT * FROM posts WHERE id = :id', { id: 7 }, [{}], 'posts:row:7'],
])('%s: %s depends on some rows', (dialect, sql, params, rows, tags) => {
  expect(reads(dialect, sql, params, rows)).toBe(tags)
})

test.each([
  ['SELECT * FROM posts WHERE id = 7', []],
  ['SELECT * FROM posts WHERE id = 7', undefined],
  ['SELECT * FROM posts WHERE id IN (7, 8)', seven],
  ['SELECT count(*) AS id FROM posts WHERE id = 7', seven],
  ['SELECT count(*) FROM (SELECT id FROM posts WHERE id = 7) d', seven],
  ['SELECT * FROM posts WHERE id = 7 AND views = 1 OR views = 2', seven],
  ['SELECT * FROM posts WHERE id = 7 AND views = 1 || views = 2', seven],
  ['SELECT * FROM posts WHERE id = 7 AND offset = 1 OR views = 2', seven],
  ['SELECT * FROM posts WHERE id = 7 AND views = window OR views = 2', seven],
  ['UPDATE posts SET id = 9 WHERE id = 7 RETURNING *', seven],
  ['SELECT * FROM posts WHERE NOT id = 7', seven],
  ['SELECT * FROM posts WHERE id = 7 + views', seven],
  ['SELECT * FROM posts WHERE views BETWEEN 1 AND id = 7', seven],
  ['SELECT * FROM posts WHERE id = 7 UNION SELECT 7', seven],
  ['SELECT *, (SELECT max(id) FROM posts) FROM posts WHERE id = 7', seven],
  ["SELECT id, views AS id FROM posts WHERE slug = 's'", seven],
  ['SELECT * FROM posts WHERE slug = 0', seven],
  ["SELECT title FROM posts WHERE id = '7abc'", [{}]],
])('%s depends on its table', (sql, rows) => {
  expect(reads('mysql', sql, [], rows)).toBe('posts')
})

test.each([
  ['SELECT p.id FROM posts p LEFT JOIN LATERAL (SELECT p.id) c ON true WHERE p.slug = $1', 'posts:row:7'],
  ['SELECT p.id FROM posts p RIGHT JOIN users u ON true WHERE p.slug = $1', 'posts:row:7 users'],
  ['SELECT p.id FROM posts p, unnest(a) x, unnest(b) y WHERE p.slug = $1', 'posts:row:7'],
  ['SELECT rank() OVER w FROM comments WHERE post_id = 7 WINDOW w AS (ORDER BY id)', 'comments:by:post_id:7'],
  ['SELECT * FROM posts p, unnest(a) x WHERE p.slug = $1', 'posts'],
  ['SELECT d.id FROM (SELECT id FROM posts WHERE id = 7) d RIGHT JOIN users ON true', 'posts users'],
  ['SELECT 1 FROM posts "P", ONLY users p WHERE p.id = 7', 'posts users'],
  ['SELECT 1 FROM posts "P", users p WHERE p.id = 7', 'posts users'],
  ['SELECT * FROM posts FOR SYSTEM_TIME ALL WHERE id = 7', 'posts'],
])('%s is only partly understood, so it reads "%s" and has no narrow tags', (sql, tags) => {
  expect(reads('postgres', sql, ['s'], seven)).toBe(tags)
  expect(analyze(sql, 'postgres', catalog).narrow([], ['s'], { rows: seven })).toBeUndefined()
})

test('a value that a MySQL client turns into SQL pins nothing', () => {
  expect(reads('mysql', 'SELECT * FROM posts WHERE id = ?', [{ id: 7 }], seven)).toBe('posts')
  expect(reads('mysql', "SELECT '?' FROM comments WHERE post_id = ?", [1, 2], [])).toBe('comments')
})

const now = Date.parse('2030-01-02T03:04:05Z')

test.each([
  ['SELECT now()', [], true],
  ['SELECT * FROM recent', [], true],
  ['SELECT CURRENT_TIMESTAMP', [], true],
  ["SELECT date('now')", [], true],
  ['SELECT unixepoch()', [], true],
  ['SELECT 1 ORDER BY random()', [], true],
  ["SELECT '2030-01-02 04:04:03.120 +01:00'", [], true],
  ['SELECT ?', [new Date(now - 500)], true],
  ['SELECT ?', ['2030-01-02 03:04:05'], true],
  ['SELECT ?', [now / 1000], true],
  ['SELECT :at', { at: String(now) }, true],
  ['SELECT date(at), age FROM users', [], false],
  ['SELECT ?, ?, ?', [7, 'text', new Date(now - 60_000)], false],
])('whether %s with %j uses the clock', (sql, params, expected) => {
  expect(analyze(sql, 'sqlite', catalog).usesClock(params, now)).toBe(expected)
})
