import { tmpdir } from 'node:os'
import path from 'node:path'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { createApp } from '../../examples/sql/app.js'
import { startDatabase } from '../../examples/sql/database.js'
import { lacksBrowser, useBrowser } from '../support/browser.ts'
import { listen } from '../support/http.ts'
import { fakeClock } from '../support/time.ts'

const pages = ['/', '/posts/1', '/posts/2']
let database

beforeAll(async () => {
  database = await startDatabase()
}, 60_000)
afterAll(() => database.stop())

async function startSite() {
  const clock = fakeClock()
  const { app, cache, pool } = await createApp(database.url, clock.now)
  const errors = []
  cache.on('error', (error) => errors.push(error))
  onTestFinished(async () => {
    await cache.close()
    await pool.query('DROP TABLE example_posts, example_authors')
    await pool.end()
    expect(errors).toEqual([])
  })
  const site = await listen(app)
  const put = (url, body) => site.request(url, { method: 'PUT', body })
  const outcomes = () => Promise.all(pages.map(async (url) => (await site.get(url)).outcome))
  expect(await outcomes()).toEqual(['miss', 'miss', 'miss'])
  return { ...site, clock, pool, outcomes, put }
}

describe('the SQL example', () => {
  test('renders again just the pages that showed an edited row', async () => {
    const site = await startSite()

    await site.put('/posts/1', JSON.stringify({ title: "<b>'); DROP TABLE posts" }))
    expect(await site.outcomes()).toEqual(['miss', 'miss', 'hit'])
    for (const url of ['/', '/posts/1']) expect((await site.get(url)).text).toContain('&lt;b&gt;&#39;); DROP TABLE')

    await site.put('/authors/2', '{"name":"A regular"}')
    expect(await site.outcomes()).toEqual(['hit', 'hit', 'miss'])
    expect((await site.get('/posts/2')).text).toContain('A regular')
  })

  test('publishes a scheduled post on time', async () => {
    const site = await startSite()
    await site.get('/posts/3')

    site.clock.advance(44_999)
    expect(await site.get('/')).toMatchObject({ outcome: 'hit', text: expect.not.stringContaining('Right on time') })
    expect(await site.get('/posts/3')).toMatchObject({ outcome: 'hit', status: 404 })

    site.clock.advance(1)
    for (const url of ['/', '/posts/3']) expect((await site.get(url)).text).toContain('Right on time')
    expect((await site.get('/posts/1')).outcome).toBe('hit')
  })

  test('refuses a bad edit in plain words, and invalidates no page', async () => {
    const site = await startSite()
    const titled = (title) => JSON.stringify({ title })
    const shape = 'Send JSON with only a title, such as {"title":"Some text"}.'

    for (const [url, body, status, words] of [
      ['/posts/1', titled('Row by row'), 409, 'A post with that title already exists. Choose another title.'],
      ['/posts/1', titled('a\0'), 400, 'The title must be one line of text.'],
      ['/posts/1', titled('  '), 400, 'The title cannot be empty.'],
      ['/posts/1', titled('x'.repeat(201)), 400, 'The title can have at most 200 characters.'],
      ['/posts/1', titled('x'.repeat(200_000)), 413, 'That is too much text.'],
      ['/posts/1', titled(7), 400, shape],
      ['/posts/1', '{}', 400, shape],
      ['/posts/1', '{"title":"A","id":2}', 400, shape],
      ['/posts/1', undefined, 400, shape],
      ['/posts/1', '{', 400, 'The request is not valid JSON.'],
      ['/posts/%zz', titled('A'), 400, 'The site could not read that request.'],
      ['/posts/99999999999', titled('A'), 404, 'There is no such row.'],
      ['/authors/1', '{"name":""}', 400, 'The name cannot be empty.'],
      ['/authors/9', '{"name":"A"}', 404, 'There is no such row.'],
    ]) {
      expect(await site.put(url, body)).toMatchObject({ status, text: `${words}\n` })
    }
    expect(await site.outcomes()).toEqual(['hit', 'hit', 'hit'])
  })

  test("keeps the database's own error for the terminal", async () => {
    const site = await startSite()
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
    onTestFinished(() => logged.mockRestore())
    await site.pool.query('ALTER TABLE example_posts DROP COLUMN publish_at')

    const { status, text } = await site.get('/')

    expect([status, text]).toEqual([500, expect.stringContaining('Something went wrong.')])
    expect(text).not.toContain('publish_at')
    expect(String(logged.mock.calls[0])).toContain('publish_at')
  })
})

describe.skipIf(lacksBrowser)('its tour, in a browser', () => {
  const newVisitor = useBrowser()

  async function openTour(options) {
    const site = await startSite()
    const page = await newVisitor(options)
    const problems = []
    page.on('pageerror', (error) => problems.push(error))
    onTestFinished(() => expect(problems).toEqual([]))
    await page.context().addCookies([{ name: 'other-app', value: '1', url: site.origin }])
    await page.goto(`${site.origin}/tour`)
    const says = (text) => expect.poll(() => page.getByRole('status').textContent()).toContain(text)
    await says('On this first visit')
    return {
      ...site,
      page,
      says,
      rendered: () => page.locator('tr', { hasText: 'miss: rendered' }).getByRole('link').allTextContents(),
      async save(url, text) {
        const form = page.locator(`form[action="${url}"]`)
        await form.getByRole('textbox').fill(text)
        await form.getByRole('button').click()
      },
    }
  }

  test('shows which pages each edit renders again, and leads to the admin page', async () => {
    const { page, says, save, rendered, clock, get } = await openTour({ viewport: { width: 1100, height: 720 } })

    await save('/posts/1', 'A <b>new</b> title')
    await says('After the write to row 1 of posts, 2 of 6 pages were rendered.')
    expect(await rendered()).toEqual(['Listing', '/posts/1'])
    expect(await page.locator('tr[data-url="/posts/1"]').textContent()).toContain('A <b>new</b> title')
    await page.screenshot({ path: path.join(tmpdir(), 'pagekeep-tour.png') })

    await save('/authors/2', 'A regular')
    await says('After the write to row 2 of authors')
    expect(await rendered()).toEqual(['/posts/2', '/posts/5'])

    await page.getByRole('button', { name: 'Visit them again' }).click()
    await says('With no write, 0 of 6')
    clock.advance(45_000)
    await page.getByRole('button', { name: 'Visit them again' }).click()
    await says('With no write, 2 of 6')
    expect(await rendered()).toEqual(['Listing', '/posts/3'])

    clock.advance(3_600_000)
    await save('/posts/4', 'After every page has expired')
    await says('After the write to row 4 of posts')
    expect(await rendered()).toEqual(['Listing', '/posts/4'])

    const admin = await page.getByRole('link', { name: 'admin page' }).getAttribute('href')
    const authorization = `Bearer ${await page.locator('code').textContent()}`
    expect(JSON.parse((await get(`${admin}/api/pages`, { authorization })).text).total).toBeGreaterThanOrEqual(6)
  })

  const phone = { viewport: { width: 360, height: 560 }, isMobile: true, hasTouch: true }
  const widthOf = (page) => page.evaluate(() => document.documentElement.scrollWidth)

  test("on a phone, Save's result is in view, whatever it is", async () => {
    const { page, save } = await openTour(phone)
    async function shows(text) {
      const { y, height } = await page.getByText(text).boundingBox()
      expect(y).toBeGreaterThanOrEqual(0)
      expect(y + height).toBeLessThanOrEqual(phone.viewport.height)
      expect(await page.locator('.result:not(:empty)').count()).toBe(1)
    }

    await save('/posts/1', 'Row by row')
    await shows('That was not saved. A post with that title already exists.')
    await page.screenshot({ path: path.join(tmpdir(), 'pagekeep-tour-phone-refused.png') })
    await save('/posts/1', 'x'.repeat(200))
    await shows('Saved. Rendered again: Listing, /posts/1.')
    await save('/authors/2', 'A regular')
    await shows('Saved. Rendered again: /posts/2, /posts/5.')
    await page.screenshot({ path: path.join(tmpdir(), 'pagekeep-tour-phone-saved.png') })
    expect(await widthOf(page)).toBe(360)

    await page.context().setOffline(true)
    await save('/posts/2', 'Unsent')
    await shows('The site did not answer.')
  })

  test('on a phone, each page fits and leads back to the tour', async () => {
    const { page, origin, put, says } = await openTour(phone)
    await put('/posts/1', JSON.stringify({ title: 'x'.repeat(200) }))

    for (const url of ['/', '/posts/1', '/posts/3', '/posts/none', '/posts/%zz', '/nowhere']) {
      await page.goto(origin + url)
      expect(await widthOf(page), url).toBe(360)
      if (url === '/') await page.screenshot({ path: path.join(tmpdir(), 'pagekeep-listing-phone.png') })
      await page.getByRole('link', { name: 'Back to the tour' }).click()
      await says('pages w')
    }
  })
})
