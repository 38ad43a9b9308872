import { expect, test } from 'vitest'
import { analyze } from '../../../../src/sources/sql/analysis/index.ts'
import { Shapes } from '../../../../src/sources/sql/analysis/shapes.ts'
import { sized } from '../../../support/size.ts'
import { generator } from '../installed/narrow/generate.ts'
import { catalog, table } from './catalog.ts'

const NOW = Date.parse('2030-05-06T07:08:09Z')
const QUERIES = sized(60, 300)

/** All that a caller can learn from a plan. */
function seenIn(plan, rows) {
  const tags = plan.reads(undefined, { rows })
  const { partialReads, narrowReads, ...flags } = plan
  return { flags, tags, narrow: plan.narrow(tags, undefined, { rows }), usesClock: plan.usesClock(undefined, NOW) }
}

const blog = {
  ...catalog,
  relations: new Map(
    Object.entries({
      users: table('id name:text bio:text logins', { uniqueKeys: [['name']] }),
      posts: table('id slug:text title:text score user_id editor_id', { foreignKeys: ['user_id', 'editor_id'] }),
      comments: table('id body:text score post_id user_id', { foreignKeys: ['post_id', 'user_id'] }),
      favorites: table('user_id post_id', { primaryKey: ['user_id', 'post_id'], foreignKeys: ['user_id', 'post_id'] }),
    }),
  ),
}

test.for(['postgres', 'mysql', 'sqlite'])(
  '%s: a generated query gets from its shape what it gets by itself',
  (dialect) => {
    const { read } = generator(dialect, 1)
    const shapes = new Shapes()
    let shaped = 0
    for (let count = 0; count < QUERIES; count++) {
      const sql = read()
      // The shape is first planned for other values.
      shapes.planOf(sql.replace(/(= |IN \()(\d|'\w+')/g, '$1777'), dialect, blog)
      const plan = shapes.planOf(sql, dialect, blog)
      if (!plan) continue
      shaped++
      for (const rows of [[], [{ id: 2, t0_id: 2, t1_id: 3, t1_user_id: 4, g: 2 }]])
        expect(seenIn(plan, rows), sql).toEqual(seenIn(analyze(sql, dialect, blog), rows))
    }
    expect(shaped).toBeGreaterThan(QUERIES / 3)
  },
)

test('statements that differ only in their values share one plan, until it is cleared', () => {
  const shapes = new Shapes()
  const planFor = (id) => shapes.planOf(`SELECT * FROM comments WHERE post_id = ${id};`, 'postgres', catalog)
  const [first, second] = [planFor(1), planFor("'2'")]
  shapes.clear()

  expect(second.partialReads).toBe(first.partialReads)
  expect(planFor(1).partialReads).not.toBe(first.partialReads)
  expect([first, second].flatMap((plan) => plan.reads())).toEqual([
    'pagekeep-sql:comments:by:post_id:1',
    'pagekeep-sql:comments:by:post_id:2',
  ])
})

test.for(["'now'", "'2030-05-06 07:08:09 +00:00'", "'2030-05-06'", NOW, NOW / 1000, `'${NOW}'`])(
  'the time %s is noticed in a shape that has had another value',
  (time) => {
    const shapes = new Shapes()
    const planFor = (value) => shapes.planOf(`SELECT * FROM posts WHERE id = 1 AND at = ${value}`, 'postgres', catalog)

    expect([planFor("'x'"), planFor(time)].map((plan) => plan.usesClock(undefined, NOW))).toEqual([false, true])
  },
)

test.for([
  ['a value in a string', 'postgres', "SELECT 'a = 1 ' FROM posts WHERE id = 2"],
  ['a value in a name', 'mysql', 'SELECT `a = 1 ` FROM posts WHERE id = 2'],
  ['a value in a comment', 'sqlite', 'SELECT * FROM posts /* a = 1 */ WHERE id = 2'],
  ['what lies between two strings', 'postgres', "SELECT 'a = ', (TABLE users), ' ' FROM posts"],
  ['a string that ends a comment', 'postgres', "SELECT * FROM posts /* a = '*/, users /*' */"],
  ['a string that ends a line', 'mysql', "SELECT * FROM posts # a = '\n, users #' "],
  ['a conditional comment', 'mysql', "SELECT * FROM posts WHERE 1 /*!99999 AND a = '*/ OR 1 /*' */"],
  ['a placeholder of its own', 'postgres', "SELECT 'a = 1 ' FROM posts WHERE id = $1"],
  ['a question mark of its own', 'sqlite', "SELECT 'a = 1 ' FROM posts WHERE id = ?"],
  ['a named placeholder', 'mysql', "SELECT 'a = 1 ' FROM posts WHERE id = :id"],
  ['a string with a backslash', 'mysql', "SELECT * FROM posts WHERE title = 'a\\' "],
  ['a call that writes', 'postgres', 'SELECT count_like() FROM posts WHERE id = 1'],
  ['a second statement', 'postgres', 'SELECT * FROM posts WHERE id = 1; SELECT 1'],
  ['a write', 'postgres', 'UPDATE posts SET views = 1 WHERE id = 1'],
])('%s leaves the statement to be analysed by itself', ([, dialect, sql]) => {
  expect(new Shapes().planOf(sql, dialect, catalog)).toBeUndefined()
})
