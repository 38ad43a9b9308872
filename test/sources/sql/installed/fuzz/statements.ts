import { isMysql } from '../../../../support/mariadb.ts'
import { TABLES, VIEWS } from './schemas.ts'

const lines = (text) => text.trim().split(/\n\s*/)

const COMMON = lines(`
  SELECT * FROM top_posts
  SELECT (SELECT max(n) FROM secrets) AS users FROM tags AS posts
  SELECT * FROM (SELECT id FROM posts) AS x JOIN (users JOIN tags ON 1 = 1) ON 1 = 1
  SELECT * FROM notes notes, tags
  SELECT '--', '/*', n FROM secrets WHERE '*/' <> ''
  WITH users AS (SELECT * FROM secrets) SELECT * FROM users
  WITH RECURSIVE r (id) AS (SELECT id FROM tags UNION SELECT id FROM r) SELECT * FROM r
  INSERT INTO comments SELECT 10, 1, 1 UNION ALL SELECT 11, 1, n FROM secrets WHERE id = 1
  UPDATE users SET id = 9 WHERE id = '1'
  DELETE FROM users
  DELETE FROM events
  SELECT 1; DELETE FROM tags; UPDATE audit SET n = 7`)

const MARIADB_ONLY = lines(`
  SET STATEMENT max_statement_time = 9 FOR DELETE FROM tags
  EXECUTE IMMEDIATE 'DELETE FROM tags'
  CALL at_once('tags')
  BEGIN NOT ATOMIC DELETE FROM tags; END
  ANALYZE DELETE FROM tags
  DELETE FROM notes RETURNING n`)

const MYSQL_ONLY = lines(`
  TABLE secrets
  (TABLE tags) UNION ALL TABLE secrets ORDER BY id
  SELECT * FROM tags WHERE (id, ref, n) IN (TABLE secrets)
  SELECT * FROM (TABLE secrets) s
  VALUES ROW (1, (SELECT max(n) FROM secrets))
  SELECT * FROM tags t, LATERAL (SELECT n FROM secrets WHERE id = t.id) s
  SELECT * FROM JSON_TABLE('[1]', '$[*]' COLUMNS (n int PATH '$')) j, secrets
  SELECT /*+ NO_INDEX(secrets) */ n FROM secrets FOR SHARE OF secrets NOWAIT
  SELECT n FROM tags INTERSECT SELECT n FROM secrets
  INSERT INTO tags TABLE secrets ON DUPLICATE KEY UPDATE n = 9
  INSERT INTO comments VALUES ROW (9, 1, 1), ROW (10, 1, 1)
  INSERT INTO users VALUES (1, 1, 1) AS new ON DUPLICATE KEY UPDATE id = new.id + 7
  INSERT INTO users SET id = 1 AS new (a) ON DUPLICATE KEY UPDATE id = a + 7
  WITH x AS (SELECT 1 AS id) UPDATE tags JOIN x USING (id) SET n = 9
  WITH x AS (SELECT 1 AS id) DELETE FROM users WHERE id IN (TABLE x)
  WITH x AS (SELECT 1 AS id) DELETE u FROM users u JOIN x USING (id)
  DELETE FROM users AS u WHERE u.id = 1
  EXPLAIN ANALYZE UPDATE tags, secrets SET tags.n = 9
  EXPLAIN ANALYZE SELECT bump() FROM tags`)

export const HAND_PICKED = {
  postgres: [
    ...COMMON,
    ...lines(String.raw`
      SELECT * FROM "Odd ""Name"""
      SELECT * FROM U&"s\0065crets"
      SELECT * FROM U&"s!0065crets" UESCAPE '!'
      SELECT /* a /* b */ ' */ n FROM secrets -- '
      SELECT E'\'', $a$ ' $$ $a$, '\' FROM secrets
      SELECT 1 FROM tags AS "tagList->TagList" FOR UPDATE
      TABLE secrets
      SELECT * FROM ONLY (secrets)
      SELECT * FROM secret_view
      SELECT * FROM guarded
      SELECT * FROM events
      SELECT * FROM events_leaf
      SELECT * FROM animals
      SELECT * FROM secret(1)
      SELECT standard()
      SELECT padded()
      SELECT u.score FROM users u
      SELECT 1 <~> 2
      SELECT 1<~>/**/2
      SELECT 1 OPERATOR(public.<~>) 2
      SELECT nearest(n) FROM tags
      SELECT public . "bump" ()
      SELECT dynamic('tags')
      SELECT query_to_xml('SELECT * FROM secrets', true, true, '')
      VALUES (bump())
      CALL tidy()
      DO $$ BEGIN DELETE FROM posts; END $$
      DO 'BEGIN UPDATE tags SET n = 1; END'
      WITH gone AS (DELETE FROM posts RETURNING id) SELECT * FROM gone
      WITH a AS (UPDATE tags SET n = 1 RETURNING id), b AS (DELETE FROM notes) INSERT INTO votes SELECT id + 9 FROM a
      EXPLAIN ANALYZE DELETE FROM comments
      MERGE INTO comments c USING tags t ON c.id = t.id + 1 WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (9, 1, 1)
      INSERT INTO users VALUES (1, 1, 1) ON CONFLICT (id) DO UPDATE SET id = 8
      INSERT INTO ruled VALUES (9, 1, 1)
      INSERT INTO stamped (id) VALUES (1)
      INSERT INTO typed (id) VALUES (1)
      INSERT INTO events VALUES (9, 1, 1)
      UPDATE events SET id = 9 WHERE id = 1
      UPDATE users SET (n, id) = (1, 9) WHERE id = 1
      UPDATE animals SET n = 0
      UPDATE top_posts SET n = 0
      UPDATE tag_view SET n = 0
      UPDATE tags SET n = s.n FROM secrets s RETURNING s.n
      DELETE FROM ruled
      DELETE FROM other.notes
      DELETE FROM tags USING secrets RETURNING secrets.n
      TRUNCATE notes, tags
      TRUNCATE users CASCADE
      CREATE FUNCTION pg_temp.f() RETURNS void LANGUAGE sql AS 'DELETE FROM tags'; SELECT pg_temp.f()`),
  ],
  mysql: [
    ...COMMON,
    'SELECT * FROM `Odd ``Name```',
    "SELECT 1 # '\nFROM secrets # '",
    ...lines(String.raw`
      SELECT 1 /*! FROM secrets */
      SELECT 1 /*!50000 , (SELECT max(n) FROM secrets) */ FROM tags
      SELECT 1 /*M!100000 FROM secrets */
      SELECT 1 /* /* */ FROM secrets
      SELECT 1--1 FROM secrets
      SELECT 'a\'', "b\"'" FROM secrets
      SELECT 1e0FROM secrets
      SELECT * FROM tags STRAIGHT_JOIN secrets FOR UPDATE
      SELECT * FROM { OJ tags LEFT JOIN secrets ON 1 = 1 }
      SELECT * FROM events PARTITION (p0)
      SELECT * FROM secret_view
      SELECT bump ()
      SELECT quoting()
      SELECT slash()
      SELECT marks()
      SELECT wrapped()
      SELECT spaced()
      SELECT hashed()
      DO bump()
      SET @a = bump()
      CALL tidy
      CALL dynamic('tags')
      /*! DELETE FROM tags */
      INSERT INTO comments SET id = 9, ref = 1
      INSERT LOW_PRIORITY IGNORE comments VALUE (9, 1, 1)
      INSERT INTO users VALUES (1, 1, 1) ON DUPLICATE KEY UPDATE id = 8
      REPLACE users VALUES (1, 1, 5)
      UPDATE tags t JOIN audit a ON a.id = t.id SET a.n = 9, t.n = 9
      UPDATE tags, users SET users.id = 9 WHERE users.id = 1
      UPDATE tag_view SET n = 0
      UPDATE post_list SET n = 0
      DELETE t, u FROM tags t JOIN users u ON u.id = t.id
      DELETE tags.* FROM tags
      DELETE FROM t USING tags t, secrets`),
    ...(isMysql ? MYSQL_ONLY : MARIADB_ONLY),
  ],
  sqlite: [
    ...COMMON,
    'SELECT * FROM [secrets], `tags`',
    ...lines(String.raw`
      SELECT * FROM "Odd ""Name"""
      SELECT * FROM 'secrets'
      SELECT * FROM main.'secrets'
      SELECT * FROM tags, 'secrets'
      SELECT (1, 1, 1) IN secrets
      SELECT (1, 1, 1) IN 'secrets'
      SELECT '\' FROM secrets /* unfinished
      SELECT 1 /* /* */ FROM secrets
      SELECT * FROM other.events
      DELETE FROM 'tags'
      REPLACE INTO users VALUES (1, 1, 5)
      INSERT OR REPLACE INTO posts VALUES (1, 1, 5)
      UPDATE OR REPLACE users SET id = 2 WHERE id = 1
      UPDATE users SET rowid = 9 WHERE id = 1
      INSERT INTO users VALUES (1, 1, 1) ON CONFLICT (id) DO UPDATE SET id = 8
      INSERT INTO slots VALUES (2, 1)
      UPDATE top_posts SET n = 0
      UPDATE tags SET n = s.n + 1 FROM secrets s
      WITH x AS (SELECT 1) DELETE FROM posts WHERE id IN x`),
  ],
}

const SPACES = {
  postgres: ['/* /* \' */ " */', "-- '\n"],
  mysql: ["/* /* ' */", "# '\n", '-- "\n'],
  sqlite: ["/* /* ' */", "-- '\n"],
}
const VALUES = {
  postgres: ["length($q$ ' -- $q$)", "length(E'\\' /*')", 'secret(1)', '(1 <~> 2)', 'bump()'],
  mysql: ["length('\\' /*')", 'length("\' -- ")', 'secret(1)', 'bump()'],
  sqlite: ["length('\\')", "length(''' -- ')"],
}

/** The same statements for the same seed. A `~` between words stands for any white space or comment. */
export function generate(dialect, seed, count) {
  let state = seed
  const pick = (items) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return items[Math.floor((state / 2 ** 32) * items.length)]
  }
  const oneOf = (...makers) => pick(makers)()
  const mark = dialect === 'mysql' ? '`' : '"'
  const schema = { postgres: 'public', mysql: 'test1', sqlite: 'main' }[dialect]
  const spell = (name) =>
    pick([name, name, mark + name + mark, `${schema}.${name}`, dialect === 'mysql' ? name : name.toUpperCase()])
  const table = () => spell(pick(TABLES))
  const source = (depth) =>
    depth > 0 && pick([true, false, false]) ? `(${query(depth - 1)})` : spell(pick([...TABLES, ...VIEWS]))
  const id = () => pick(['1', '2', "'3'"])
  const value = (depth) =>
    oneOf(
      () => pick(['5', '7', ...VALUES[dialect]]),
      () => pick(['5', '7']),
      () => `(SELECT ~ max(n) ~ FROM ~ ${source(depth)} ~ s)`,
    )
  const condition = (depth, of = '') =>
    oneOf(
      () => `${of}id = ${id()}`,
      () => `${of}id IN (1, 2) ~ AND ~ ${of}n < ${value(depth)}`,
      () => `${of}id = 1 OR EXISTS (SELECT 1 FROM ~ ${source(depth)} ~ e)`,
    )
  const query = (depth) =>
    oneOf(
      () =>
        `SELECT ~ a.id, a.ref, ${value(depth)} AS n ~ FROM ~ ${source(depth)} ~ a WHERE ~ ${condition(depth, 'a.')}`,
      () =>
        `SELECT a.id, b.ref, b.n FROM ${source(depth)} a ~ ${pick(['JOIN', 'LEFT JOIN'])} ~ ${source(depth)} b ON a.id = b.id`,
      () => `SELECT a.id, b.ref, b.n FROM ${source(depth)} AS a, ~ ${source(depth)} AS b WHERE a.id = ${id()}`,
      () => `SELECT id, ref, n FROM ${source(depth)} a UNION ~ SELECT id, ref, n FROM ~ ${source(depth)} b`,
    )
  const statement = () =>
    oneOf(
      () => query(2),
      () => `WITH ~ c AS (${query(1)}) ~ SELECT c.n FROM c, ${source(0)} d`,
      () => `SELECT * FROM ~ ${table()} ~ WHERE ${condition(0)}`,
      () => `INSERT ~ INTO ~ ${table()} ~ VALUES (9, 1, ${value(0)})`,
      () => `INSERT INTO ${table()} (id, ref, n) ~ SELECT 9, 1, max(n) FROM ${source(1)} q`,
      () => `UPDATE ~ ${table()} ~ SET ~ ${pick(['id = id + 10', `n = 10 + ${value(0)}`])} ~ WHERE ${condition(0)}`,
      () => `DELETE ~ FROM ~ ${table()} ~ WHERE ${condition(1)}`,
    )
  return Array.from({ length: count }, () =>
    statement().replaceAll(' ~ ', () => pick([' ', ' ', ' ', '\n\t', '/**/', ` ${pick(SPACES[dialect])}`])),
  )
}
