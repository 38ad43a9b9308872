import { describe, expect, test } from 'vitest'
import { lacksServer, useDatabases } from '../../sources/sql/contract.ts'
import { startBlog } from './blog.ts'

const newDatabase = useDatabases()
const start = async (options) => startBlog(await newDatabase('postgres'), options)
const COUNT_VIEW = 'UPDATE posts SET views = views + 1 WHERE id = 7'

describe.skipIf(lacksServer('postgres'))('on PostgreSQL', () => {
  test('tables, rows, limits and the write that ended a page are told in words', async () => {
    const site = await start()
    await site.visit('/post/7', '/post/8', '/all', '/now')
    await site.pool.query("UPDATE posts SET title = 'New' WHERE id = 7")
    await site.pool.query("INSERT INTO comments VALUES (3, 8, 'third')")
    await site.visit('/post/7', '/now')

    expect(await site.explain('/post/7')).toMatchObject({
      state: 'cached',
      Tables: 'posts: row 7 | comments: rows whose post_id is 7',
      'What last invalidated it': 'a write to posts, row 7 (just now)',
      Expires: expect.stringMatching(/^in 60 min, .*`maxTtl`/),
    })
    expect(await site.explain('/all')).toMatchObject({
      Tables: 'posts: any row',
      'What last invalidated it': 'a write to posts, row 7 (just now)',
    })
    expect((await site.explain('/post/8'))['What last invalidated it']).toBe('a write to comments (just now)')
    expect((await site.explain('/now')).Expires).toMatch(/^in 60 s, .*`clockTtl`/)
  })

  test('a key that is no integer is not shown', async () => {
    const site = await start()
    await site.visit('/session')
    const lists = [await site.read('pages'), (await site.read('tags')).items[0].shown]
    await site.pool.query("UPDATE sessions SET seen = 1 WHERE id = 'secret'")
    const explained = await site.explain('/session')

    expect(explained).toMatchObject({
      Tables: 'sessions: one row',
      'What last invalidated it': 'a write to sessions, one row (just now)',
    })
    const answers = [lists, explained, await site.read('inspect?url=/session'), await site.read('activity')]
    expect(JSON.stringify(answers)).not.toContain('secret')
  })

  test.each([
    [COUNT_VIEW, ['posts.views'], 1],
    [`BEGIN; ${COUNT_VIEW}; ${COUNT_VIEW}; COMMIT`, ['posts.views'], 1],
  ])('the `ignore` that is offered for %s stops it', async (sql, ignore, pages) => {
    const urls = ['/post/7', '/post/8', '/all']
    async function afterWrite(options) {
      const site = await start(options)
      await site.visit(...urls)
      for (const statement of sql.split('; ')) await site.pool.query(statement)
      const { writes } = await site.read('activity')
      const misses = (await site.visit(...urls)).filter((outcome) => outcome === 'miss').length
      await site.tracking.close()
      return { writes, misses }
    }

    expect(await afterWrite()).toMatchObject({ writes: [{ ignore, pages, writes: 1 }], misses: pages })
    expect(await afterWrite({ ignore })).toEqual({ writes: [], misses: 0 })
  })

  test.each([
    ["UPDATE posts SET views = 1, title = 'New'", ['posts.title', 'posts.views'], 3],
    ["INSERT INTO posts (id, title) VALUES (9, 'Nine')", ['posts'], 1],
    [`BEGIN; ${COUNT_VIEW}; DELETE FROM comments WHERE id = 1; COMMIT`, ['comments', 'posts.views'], 1],
  ])('no `ignore` is offered for %s', async (sql, written, pages) => {
    const site = await start()
    await site.visit('/post/7', '/post/8', '/all')
    for (const statement of sql.split('; ')) await site.pool.query(statement)

    expect((await site.read('activity')).writes).toMatchObject([{ written, ignore: [], pages, writes: 1 }])
  })

  test('writes are ranked by the pages that they ended, and none is offered an `ignore` that would not work', async () => {
    const site = await start()
    await site.visit('/all')
    await site.tracking.changed('posts')
    for (let round = 0; round < 3; round++) {
      await site.visit('/post/7')
      await site.pool.query(COUNT_VIEW)
      await site.pool.query(COUNT_VIEW)
    }

    expect((await site.read('activity')).writes).toMatchObject([
      { write: 'a write to posts', tracker: 'trackSql', ignore: ['posts.views'], writes: 3, pages: 3 },
      { ignore: [], writes: 1, pages: 1 },
    ])
  })
})
