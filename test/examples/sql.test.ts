import { spawn } from 'node:child_process'
import { once } from 'node:events'
import path from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { createApp } from '../../examples/sql/app.js'
import { client, listen } from '../support/http.ts'
import { fakeClock } from '../support/time.ts'

const pages = ['/', '/posts/1', '/posts/2']

async function startSite() {
  const clock = fakeClock()
  const { app, cache, database } = await createApp(clock.now)
  onTestFinished(async () => {
    await cache.close()
    database.sql.close()
  })
  const site = await listen(app)
  const put = (body) => site.request('/api/posts', { method: 'PUT', body })
  const outcomes = (urls = pages) => Promise.all(urls.map(async (url) => (await site.get(url)).outcome))
  await outcomes()
  return { ...site, clock, cache, database, outcomes, put, save: (...posts) => put(JSON.stringify(posts)) }
}

describe('the SQL example', () => {
  test('tags each page with what it read', async () => {
    const site = await startSite()

    const tags = await Promise.all(pages.map(async (url) => (await site.cache.get(url)).tags))

    expect(tags).toEqual([['posts'], ['posts:1'], ['posts:2']])
    expect(await site.outcomes()).toEqual(['hit', 'hit', 'hit'])
  })

  test("invalidates a record's page and the listing, once the commit is done", async () => {
    const site = await startSite()
    const inTransaction = []
    site.cache.on('clearing', ({ automatic }) => automatic || inTransaction.push(site.database.sql.inTransaction))

    await site.save({ id: 1, title: "<b>'); DROP TABLE posts" })

    expect(inTransaction).toEqual([false])
    expect(await site.outcomes()).toEqual(['miss', 'miss', 'hit'])
    for (const url of ['/', '/posts/1']) expect((await site.get(url)).text).toContain('&lt;b&gt;&#39;); DROP TABLE')
  })

  test('invalidates nothing when the transaction rolls back', async () => {
    const site = await startSite()

    const refused = await site.save({ id: 1, title: 'Twin' }, { id: 2, title: 'Twin' })

    expect(refused).toMatchObject({ status: 409, text: expect.stringContaining('posts.title') })
    expect(site.database.sql.get('SELECT title FROM posts WHERE id = 1')).toEqual({ title: 'Tag on read' })
    expect(await site.outcomes()).toEqual(['hit', 'hit', 'hit'])

    await site.save({ id: 2, title: 'Twin' })
    expect(await site.outcomes()).toEqual(['miss', 'hit', 'miss'])
  })

  test('ends a cached "not found" when the row is inserted', async () => {
    const site = await startSite()
    await site.get('/posts/4')
    expect(await site.get('/posts/4')).toMatchObject({ status: 404, outcome: 'hit' })

    await site.save({ id: 4, title: 'New' })

    expect((await site.get('/posts/4')).status).toBe(200)
    expect((await site.get('/')).text).toContain('New')
  })

  test('publishes a scheduled post on time', async () => {
    const site = await startSite()
    await site.get('/posts/3')

    site.clock.advance(59_999)
    expect(await site.get('/')).toMatchObject({ outcome: 'hit', text: expect.not.stringContaining('Right on time') })
    expect(await site.get('/posts/3')).toMatchObject({ outcome: 'hit', status: 404 })

    site.clock.advance(1)
    for (const url of ['/', '/posts/3']) expect((await site.get(url)).text).toContain('Right on time')
    expect((await site.get('/posts/1')).outcome).toBe('hit')
  })

  test('withdraws a post on time', async () => {
    const site = await startSite()
    await site.save({ id: 1, title: 'Brief', withdrawAt: new Date(site.clock.now() + 10_000) })
    await site.outcomes()
    expect(await site.get('/')).toMatchObject({ outcome: 'hit', text: expect.stringContaining('Brief') })

    site.clock.advance(10_000)

    expect((await site.get('/')).text).not.toContain('Brief')
    expect((await site.get('/posts/1')).status).toBe(404)
  })

  test.each([
    ['[{"id":1}]', 'title'],
    ['[{"id":1,"title":"A","publishAt":"soon"}]', 'publishAt'],
    ['{}', 'expected array'],
    ['[', 'JSON'],
  ])('refuses %s, naming the cause', async (body, cause) => {
    const site = await startSite()

    expect(await site.put(body)).toMatchObject({ status: 400, text: expect.stringContaining(cause) })
    expect(await site.outcomes()).toEqual(['hit', 'hit', 'hit'])
  })

  test('runs as a program, and prints its address', async () => {
    const server = path.join(import.meta.dirname, '../../examples/sql/server.js')
    const child = spawn(process.execPath, [server], {
      env: { ...process.env, PORT: '0' },
      stdio: ['ignore', 'pipe', 'inherit'],
    })
    onTestFinished(() => void child.kill())

    const [welcome] = await once(child.stdout, 'data')
    const site = client(Number(/127\.0\.0\.1:(\d+)/.exec(welcome)[1]))

    expect((await site.get('/posts/1')).text).toContain('Tag on read')
  })
})
