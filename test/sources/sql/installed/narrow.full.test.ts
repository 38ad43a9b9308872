import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { Plan } from '../../../../src/sources/sql/analysis/effects.ts'
import { stores, useBackings } from '../../../support/stores.ts'
import { lacksServer, useDatabases } from '../contract.ts'
import { DIALECTS, startBlog, uuid } from './narrow/blog.ts'
import { generator } from './narrow/generate.ts'

const SEED = Number(process.env.FUZZ_SEED ?? 1)
const ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 2)
const newDatabase = useDatabases()

const SIGN_UP = "INSERT INTO users VALUES (9, 'n9', 'b', 0)"
const comment = (post) => `INSERT INTO comments VALUES (20, 'new', 0, ${post}, 1)`

/** Each read as an ORM writes it, with writes that leave it cached and writes that change it. */
const SHAPES = [
  {
    name: 'a to-one join',
    read: 'SELECT c.id, c.body, a.id AS a_id, a.bio FROM comments c LEFT JOIN users a ON c.user_id = a.id WHERE c.post_id = 1',
    keptBy: [SIGN_UP, "UPDATE users SET bio = 'x' WHERE id = 5", 'DELETE FROM comments WHERE id = 1', comment(2)],
    changedBy: ["UPDATE users SET bio = 'x' WHERE id = 2", 'UPDATE comments SET post_id = 1 WHERE id = 2'],
  },
  {
    name: 'a to-many join',
    read: "SELECT p.*, c.id AS c_id FROM posts p LEFT OUTER JOIN comments c ON p.id = c.post_id WHERE p.id = '3'",
    keptBy: ["INSERT INTO comments VALUES (21, 'new', 0, 2, 1)", 'DELETE FROM comments WHERE id = 1'],
    changedBy: [comment(3), 'DELETE FROM comments WHERE id = 2'],
  },
  {
    name: 'a constant in ON',
    read: 'SELECT COUNT(users.id) AS n FROM users JOIN favorites f ON users.id = f.user_id AND f.post_id = 1',
    keptBy: [
      SIGN_UP,
      'UPDATE users SET logins = 1 WHERE id = 2',
      'INSERT INTO favorites VALUES (5, 2)',
      'DELETE FROM favorites WHERE user_id = 1 AND post_id = 2',
    ],
    changedBy: ['INSERT INTO favorites VALUES (5, 1)', 'DELETE FROM favorites WHERE user_id = 2 AND post_id = 1'],
  },
  {
    name: 'a column that is not unique, unqualified in a join',
    read: "SELECT posts.*, users.bio FROM posts JOIN users ON users.id = posts.user_id WHERE slug = 's1'",
    keptBy: [
      "INSERT INTO posts (id, slug, user_id) VALUES (7, 's7', 1)",
      "UPDATE posts SET title = 'x', slug = 's8' WHERE slug = 's2'",
      "UPDATE users SET bio = 'x' WHERE id = 4",
    ],
    changedBy: ["UPDATE posts SET slug = 's1' WHERE id = 3", "UPDATE posts SET title = 'x' WHERE slug = 's1'"],
  },
  {
    name: 'a derived table with LIMIT',
    read: `SELECT post.*, c.id AS "c.id" FROM (SELECT p.id, p.title FROM posts p ORDER BY p.id LIMIT 2) AS post
      LEFT OUTER JOIN comments c ON post.id = c.post_id`,
    keptBy: [comment(3), "UPDATE posts SET title = 'x' WHERE id = 3"],
    changedBy: ["INSERT INTO comments VALUES (21, 'new', 0, 2, 1)", 'INSERT INTO posts (id) VALUES (0)'],
  },
  {
    name: 'a listing with counts',
    read: `SELECT p.*, (SELECT COUNT(*) FROM favorites f WHERE f.post_id = p.id) AS n FROM posts p
      ORDER BY p.id LIMIT 2 OFFSET 1`,
    keptBy: ['INSERT INTO favorites VALUES (5, 1)', "UPDATE posts SET title = 'x' WHERE id = 1"],
    changedBy: ['INSERT INTO favorites VALUES (5, 2)', 'DELETE FROM posts WHERE id = 1'],
  },
  {
    name: 'the count of a listing',
    read: 'SELECT COUNT(*) AS n FROM posts WHERE score > 0',
    keptBy: ["UPDATE posts SET title = 'x' WHERE id = 1"],
    changedBy: ['UPDATE posts SET score = 0 WHERE id = 1', 'DELETE FROM posts WHERE id = 5'],
  },
  {
    name: 'a parent that is a UUID in char(36)',
    read: `SELECT * FROM notes WHERE folder_id = '${uuid(5)}'`,
    keptBy: [`INSERT INTO notes VALUES ('${uuid(3)}', '${uuid(6)}', 'n')`, `DELETE FROM notes WHERE id = '${uuid(2)}'`],
    changedBy: [`INSERT INTO notes VALUES ('${uuid(4)}', '${uuid(5)}', 'n')`],
    // PostgreSQL's char(n) is not compared.
    dialects: ['mysql', 'sqlite'],
  },
  {
    name: 'a key in double quotes',
    read: 'SELECT * FROM posts WHERE id="3"',
    keptBy: [`UPDATE posts SET title = 'x' WHERE id="2"`],
    changedBy: [`UPDATE posts SET title = 'x' WHERE id="3"`],
    dialects: ['mysql'],
  },
  {
    name: 'text that the collation takes as equal',
    read: "SELECT * FROM posts WHERE slug = 'se'",
    keptBy: ["INSERT INTO posts (id, slug) VALUES (10, 'other')"],
    changedBy: ["INSERT INTO posts (id, slug) VALUES (11, 'SE')", "INSERT INTO posts (id, slug) VALUES (12, 'sé')"],
    dialects: ['mysql'],
  },
  {
    name: 'a join whose foreign key was not checked',
    before: ['SET foreign_key_checks = 0', 'UPDATE posts SET user_id = 9 WHERE id = 1'],
    read: 'SELECT COUNT(*) AS n FROM posts JOIN users ON users.id = posts.user_id',
    keptBy: [],
    changedBy: [SIGN_UP],
    dialects: ['mysql'],
  },
]

async function expectShape(blog, { before = [], read, keptBy, changedBy }) {
  for (const sql of before) await blog.query(sql)
  await expect.poll(async () => (await blog.cached(read)).isHit).toBe(true)
  for (const sql of keptBy) {
    await blog.query(sql)
    expect(await blog.cached(read), sql).toEqual({ text: await blog.answer(read), isHit: true })
  }
  for (const sql of changedBy) {
    const { text } = await blog.cached(read)
    await blog.query(sql)
    expect(await blog.answer(read), sql).not.toBe(text)
    expect((await blog.cached(read)).text, sql).toBe(await blog.answer(read))
  }
}

/** Runs generated writes, and compares every cached answer with the database's own after each. */
async function run(dialect, seed) {
  const blog = await startBlog(dialect, await newDatabase(dialect))
  const { read, write } = generator(dialect, seed)
  const reads = Array.from({ length: 60 }, read)
  const counts = { hits: 0, unchanged: 0 }
  const known = new Map()
  for (let step = 0, written; step < 80; step++) {
    for (const sql of reads) {
      const [{ text, isHit }, answer] = [await blog.cached(sql), await blog.answer(sql)]
      if (text !== answer) return { stale: { sql, written, text, answer }, ...counts }
      if (isHit) counts.hits++
      if (known.get(sql) === answer) counts.unchanged++
      known.set(sql, answer)
    }
    // One that breaks a constraint is refused.
    for (let isDone = false; !isDone; ) {
      written = write()
      isDone = await (async () => blog.query(written))().then(Boolean, () => false)
    }
  }
  await blog.cache.close()
  return counts
}

describe.each(DIALECTS.filter((dialect) => !lacksServer(dialect)))('on %s', (dialect) => {
  test.each(SHAPES.filter(({ dialects = DIALECTS }) => dialects.includes(dialect)))('$name', async (shape) => {
    await expectShape(await startBlog(dialect, await newDatabase(dialect)), shape)
  })

  test.each(Array.from({ length: ROUNDS }, (_, round) => SEED + round))(
    'generated joins are never stale, with seed %i',
    { timeout: 300_000 },
    async (seed) => {
      const { stale, hits, unchanged } = await run(dialect, seed)
      expect(stale).toBeUndefined()
      expect(hits).toBeGreaterThan(0.4 * unchanged)
    },
  )
})

describe.each(stores.filter(({ name }) => name === 'Redis' || name === 'disk'))('in $name', (store) => {
  const newBacking = useBackings(store)

  test('a join is narrowed as it is in memory', async () => {
    const blog = await startBlog('sqlite', await newDatabase('sqlite'), { store: newBacking().open() })
    const query = async (sql) => {
      blog.query(sql)
      // A synchronous write does not wait for the store, but a later invalidation is recorded after it.
      await blog.cache.clear({ tags: 'unused' })
    }
    await expectShape({ ...blog, query }, SHAPES[0])
  })
})

test('a table’s tag that is cleared by hand reaches every page that read the table', async () => {
  const blog = await startBlog('sqlite', await newDatabase('sqlite'))
  await blog.cached(SHAPES[0].read)

  await blog.cache.clear({ tags: 'pagekeep-sql:users' })

  expect((await blog.cached(SHAPES[0].read)).isHit).toBe(false)
})

const without = (pattern) => ({ tags: (tags) => tags.filter((tag) => !pattern.test(tag)) })

test.each([
  { name: 'a row that is not shown never matters', read: (read) => ({ ...read, hasHiddenRows: false }) },
  { name: 'every join has a foreign key', read: (read) => ({ ...read, isReferenced: read.table === 'users' }) },
  { name: 'no UPDATE brings a row into a result', read: (read) => ({ ...read, decidingColumns: [] }) },
  { name: 'an outer join always finds its row', read: (read) => ({ ...read, presence: true }) },
  { name: 'every write names its primary key', ...without(/:was/) },
  { name: 'an aggregate loses no rows', ...without(/:out/) },
])('the generated joins show that it is wrong to assume that $name', { timeout: 300_000 }, async (rule) => {
  const { narrow } = Plan.prototype
  const spy = vi.spyOn(Plan.prototype, 'narrow').mockImplementation(function (...args) {
    const tags = narrow.apply({ narrowReads: this.narrowReads.map(rule.read ?? ((read) => read)) }, args)
    return tags && (rule.tags?.(tags) ?? tags)
  })
  onTestFinished(() => spy.mockRestore())

  let stale
  for (let seed = 1; seed <= 8 && !stale; seed++) ({ stale } = await run('sqlite', seed))

  expect(stale).toBeDefined()
})
