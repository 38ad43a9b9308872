import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, describe, expect, onTestFinished, test } from 'vitest'
import { cacheContext } from '../../../src/index.ts'
import { trackSql } from '../../../src/sources/sql/index.ts'
import { startMariadb } from '../../support/mariadb.ts'
import { startPostgres } from '../../support/postgres.ts'
import { lacks } from '../../support/requirements.ts'
import { frameworks, startSite, testCache } from '../../support/site.ts'
import { stores, useBackings } from '../../support/stores.ts'
import { barrier } from '../../support/time.ts'

/*
 * What holds for every driver, in each of its styles, and for every ORM. A client is
 *
 *   { name, dialect, open(database, track) }
 *
 * `database` is `{ url, config, sql }`, or `{ file }` for SQLite, where `open` has to run `SCHEMA` itself if `isNew` is
 * set. `open` calls `track(driver)`, which gives the result of `trackSql`, connects with a pool of one, and resolves with
 * `{ close() }` and the operations that `blogOn` shows.
 */

export const SCHEMA = [
  'CREATE TABLE users (id integer PRIMARY KEY, name varchar(100))',
  `CREATE TABLE posts (id integer PRIMARY KEY, slug varchar(100) UNIQUE, title varchar(100), user_id integer,
     FOREIGN KEY (user_id) REFERENCES users (id))`,
  `CREATE TABLE comments (id integer PRIMARY KEY, post_id integer, body varchar(100),
     FOREIGN KEY (post_id) REFERENCES posts (id) ON DELETE CASCADE)`,
  "INSERT INTO users VALUES (1, 'Ann'), (2, 'Bob')",
  "INSERT INTO posts VALUES (7, 's7', 'Seven', 1), (8, 's8', 'Eight', 2)",
  "INSERT INTO comments VALUES (1, 7, 'first'), (2, 8, 'second')",
]

/** The operations, from `query(sql, params)`, which resolves with rows and takes `?` for each parameter. */
export function blogOn(query, transaction) {
  const one = async (sql, params) => (await query(sql, params))[0]
  return {
    postById: (id) => one('SELECT * FROM posts WHERE id = ?', [id]),
    postBySlug: (slug) => one('SELECT * FROM posts WHERE slug = ?', [slug]),
    userById: (id) => one('SELECT * FROM users WHERE id = ?', [id]),
    posts: () => query('SELECT * FROM posts ORDER BY id', []),
    commentsOf: (id) => query('SELECT * FROM comments WHERE post_id = ? ORDER BY id', [id]),
    setTitle: (id, title) => query('UPDATE posts SET title = ? WHERE id = ?', [title, id]),
    setName: (id, name) => query('UPDATE users SET name = ? WHERE id = ?', [name, id]),
    addComment: (id, postId, body) =>
      query('INSERT INTO comments (id, post_id, body) VALUES (?, ?, ?)', [id, postId, body]),
    deletePost: (id) => query('DELETE FROM posts WHERE id = ?', [id]),
    /** Rejects with the server's error, which names `nowhere`. */
    fail: () => query('SELECT * FROM nowhere', []),
    /** Calls `work` with the same operations within a transaction, and rolls back if that rejects. */
    transaction: (work) => transaction((inner) => work(blogOn(inner))),
  }
}

/** `?` as PostgreSQL's `$1`, `$2` and so on. */
export function numbered(sql) {
  let count = 0
  return sql.replaceAll('?', () => `$${++count}`)
}

const servers = { postgres: [startPostgres, 'postgres'], mysql: [startMariadb, 'mariadbd'] }

export const lacksServer = (dialect) => dialect in servers && lacks(servers[dialect][1])

/** Gives a function that makes a new database with the blog in it. Servers start when first needed, and stop with the file. */
export function useDatabases() {
  const running = {}
  afterAll(() => Promise.all(Object.values(running).map(async (server) => (await server).stop())))
  return async (dialect) => {
    if (dialect === 'sqlite') {
      const folder = mkdtempSync(join(tmpdir(), 'pagekeep-'))
      onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
      return { file: join(folder, 'blog.db'), isNew: true }
    }
    running[dialect] ??= servers[dialect][0]()
    const database = await (await running[dialect]).createDatabase()
    await database.sql(SCHEMA.join(';'))
    return database
  }
}

const idOf = ({ request }) => Number(request.params.id)

async function startBlog(client, database, framework, store) {
  const article = async (id) => {
    const source = site.openTransaction ?? blog
    const post = await source.postById(id)
    return post ? `${post.title} by ${(await source.userById(post.user_id)).name}` : 'none'
  }
  const routes = {
    '/posts': async () => (await blog.posts()).map(({ title }) => title).join(),
    '/posts/:id': (visit) => article(idOf(visit)),
    '/slugs/:slug': async ({ request }) => (await blog.postBySlug(request.params.slug))?.title ?? 'none',
    '/comments/:id': async (visit) => `[${(await blog.commentsOf(idOf(visit))).map(({ body }) => body)}]`,
    '/framed/:id/:n': (visit) => cacheContext().fragment(`post ${idOf(visit)}`, () => article(idOf(visit))),
    '/slow/:id': async (visit) => {
      const text = await article(idOf(visit))
      await site.gate?.wait()
      return text
    },
    '/failing': () => blog.fail().catch((error) => (/nowhere/i.test(error.message) ? 'sorry' : 'another error')),
  }
  const site = await startSite(framework, { options: { store }, routes })
  let tracking
  const blog = await client.open(database, (driver) => (tracking = trackSql(site.cache, driver)))
  onTestFinished(() => blog.close())
  await blog.posts()
  await tracking.ready
  // Requests that wait for Prisma together depend on each other's reads, so precision shows only when they take turns.
  async function read(paths) {
    if (!client.sharesReads || paths !== PAGES) return Promise.all(paths.map((path) => site.get(path)))
    const responses = []
    for (const path of paths) responses.push(await site.get(path))
    return responses
  }
  return Object.assign(site, {
    blog,
    tracking,
    /** Asks for these pages at once, until all are stored. */
    fill: (paths) => expect.poll(async () => (await read(paths)).filter((each) => each.outcome !== 'hit')).toEqual([]),
    /** The text of each of these pages that is rendered again. */
    async changes(paths) {
      const rendered = (await read(paths))
        .map((response, at) => [paths[at], response])
        .filter(([, { outcome }]) => outcome !== 'hit')
      return Object.fromEntries(rendered.map(([path, { text }]) => [path, text]))
    },
  })
}

const PAGES = ['/posts', ...[7, 8].flatMap((id) => [`/posts/${id}`, `/slugs/s${id}`, `/comments/${id}`])]

export function describeTracking(clients) {
  const newDatabase = useDatabases()
  for (const [at, row] of stores.slice(0, 2).entries()) {
    describe.skipIf(row.skip)(`on ${row.name}`, () => {
      const newBacking = useBackings(row)
      for (const client of clients) {
        describe.skipIf(lacksServer(client.dialect))(client.name, () => {
          declareTests(client, frameworks[at === 0 ? 1 : 3], newDatabase, newBacking)
        })
      }
    })
  }
}

function declareTests(client, framework, newDatabase, newBacking) {
  const start = async () => startBlog(client, await newDatabase(client.dialect), framework, newBacking().open())

  test('a write ends the pages that showed it, and no others', async () => {
    const site = await start()
    const after = async (write) => {
      await site.fill(PAGES)
      await write(site.blog)
      return site.changes(PAGES)
    }

    expect(await after((blog) => blog.setTitle(7, 'New'))).toEqual({
      '/posts': 'New,Eight',
      '/posts/7': 'New by Ann',
      '/slugs/s7': 'New',
    })
    expect(await after((blog) => blog.addComment(3, 7, 'third'))).toEqual({ '/comments/7': '[first,third]' })
    expect(await after((blog) => blog.setName(2, 'Rob'))).toEqual({ '/posts/8': 'Eight by Rob' })
    const deleted = await after((blog) => blog.deletePost(7))
    expect(deleted).toMatchObject({ '/posts': 'Eight', '/posts/7': 'none', '/slugs/s7': 'none', '/comments/7': '[]' })
    expect(deleted).not.toHaveProperty('/posts/8')
    expect(site.events.error).toEqual([])
  })

  test('each of many requests at once gets its own dependencies, in fragments too', async () => {
    const site = await start()
    const paths = Array.from({ length: 12 }, (_, n) =>
      n < 8 ? `/posts/${7 + (n % 2)}?${n}` : `/framed/${7 + (n % 2)}/${n}`,
    )
    await site.fill(paths)
    await site.blog.setTitle(7, 'New')
    await site.blog.setName(2, 'Rob')

    const texts = paths.map((path, n) => [path, n % 2 ? 'Eight by Rob' : 'New by Ann'])
    expect(await site.changes(paths)).toEqual(Object.fromEntries(texts))
  })

  test('a transaction ends pages when it is committed, and a rollback ends none', async () => {
    const site = await start()
    await site.fill(PAGES)
    const failure = new Error('changed my mind')
    const undone = site.blog.transaction(async (blog) => {
      await blog.setTitle(7, 'Never')
      throw failure
    })
    await expect(undone).rejects.toBe(failure)
    expect(await site.changes(PAGES)).toEqual({})

    await site.blog.transaction(async (blog) => {
      await blog.setTitle(8, 'New')
      expect(await site.cache.has('/posts/8')).toBe(true)
    })
    expect(await site.changes(PAGES)).toEqual({ '/posts': 'Seven,New', '/posts/8': 'New by Bob', '/slugs/s8': 'New' })
  })

  test("an app's test that runs inside one transaction sees its own writes, and none once it is rolled back", async () => {
    const site = await start()
    const shown = async () => [(await site.get('/posts/7')).text, (await site.get('/framed/7/1')).text]
    const seen = []
    const rollBack = new Error('the test is over')

    const undone = site.blog.transaction(async (blog) => {
      site.openTransaction = blog
      seen.push(await shown())
      for (const write of [() => blog.setTitle(7, 'New'), () => blog.setName(1, 'Amy')]) {
        await write()
        seen.push(await shown())
      }
      throw rollBack
    })
    await expect(undone).rejects.toBe(rollBack)
    site.openTransaction = undefined
    seen.push(await shown())

    expect(seen).toEqual(['Seven by Ann', 'New by Ann', 'New by Amy', 'Seven by Ann'].map((text) => [text, text]))
  })

  test('a render under way, or one in which a query failed, is not kept', async () => {
    const site = await start()
    const gate = barrier()
    site.gate = gate
    const early = site.get('/slow/7')
    await gate.reached
    await site.blog.setTitle(7, 'New')
    gate.open()
    expect((await early).text).toBe('Seven by Ann')
    expect((await site.get('/slow/7')).text).toBe('New by Ann')

    for (const _ of [1, 2]) expect(await site.get('/failing')).toMatchObject({ text: 'sorry', reason: 'query-failed' })
  })

  test('two caches can track one driver, and either can stop', async () => {
    const [database, other] = [await newDatabase(client.dialect), testCache()]
    const cleared = []
    other.cache.on('cleared', ({ tags }) => cleared.push(...tags))
    let second
    const both = {
      open: (given, track) =>
        client.open(given, (driver) => {
          second = trackSql(other.cache, driver)
          return track(driver)
        }),
    }
    const site = await startBlog(both, database, framework, newBacking().open())
    await site.fill(['/posts/7'])
    await site.blog.setTitle(7, 'New')
    expect(cleared.splice(0)).toContain('pagekeep-sql:posts:row:7')

    await second.close()
    await site.fill(['/posts/7'])
    await site.blog.setTitle(7, 'Newer')
    expect([cleared, await site.changes(['/posts/7'])]).toEqual([[], { '/posts/7': 'Newer by Ann' }])
  })
}
