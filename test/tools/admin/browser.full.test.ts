import { describe, expect, onTestFinished, test } from 'vitest'
import { lacksServer, useDatabases } from '../../sources/sql/contract.ts'
import { lacksBrowser, useBrowser } from '../../support/browser.ts'
import { listen } from '../../support/http.ts'
import { expressVersions, koaVersions } from '../../support/site.ts'
import { barrier } from '../../support/time.ts'
import { startBlog } from '../operations/blog.ts'
import { startAdmin, token } from './site.ts'

const newDatabase = useDatabases()

describe.skipIf(lacksBrowser).each([expressVersions.at(-1), koaVersions.at(-1)])('$name', (framework) => {
  const newVisitor = useBrowser()
  /** For what the page does alike on every framework. */
  const once = test.runIf(framework.family === 'express')

  /** Signs in by keyboard. The test fails if the page throws, breaks its policy or asks another origin for anything. */
  async function open(site, options) {
    const page = await newVisitor(options)
    const problems = []
    page.on('pageerror', (error) => problems.push(error.message))
    page.on('console', (message) => /Content Security|Trusted/.test(message.text()) && problems.push(message.text()))
    page.on('request', (request) => request.url().startsWith(site.origin) || problems.push(request.url()))
    onTestFinished(() => expect(problems).toEqual([]))
    await page.goto(`${site.origin}/_cache`)
    await page.locator('#token:focus').waitFor()
    await page.keyboard.type(`${token}\n`)
    await page.locator('#refresh:focus').waitFor()
    const shows = (selector) => expect.poll(() => page.locator(selector).first().textContent())
    return { page, shows }
  }

  test('a wrong token shows nothing', async () => {
    const site = await startAdmin(framework)
    const page = await newVisitor()
    await page.goto(`${site.origin}/_cache/`)
    await page.getByLabel('Admin token').fill('wrong')
    await page.keyboard.press('Enter')
    await page.getByText('The token is missing or wrong.').waitFor()

    expect(await page.locator('main').isVisible()).toBe(false)
  })

  test('shows the figures, the chart and what to do', async () => {
    const site = await startAdmin(framework)
    await site.visit('/posts/1', '/posts/1', '/posts/1', '/checkout')
    const { page, shows } = await open(site)

    await shows('#ratio').toBe('50.0%')
    await shows('#page-count').toBe('1')
    await shows('#reasons').toMatch(/1 × opted-out .*remove it\./)
    expect(await page.getByRole('img').getAttribute('aria-label')).toContain('last 50%')
    expect(await page.getByText('This process alone').count()).toBe(5)
    await shows('#routes tbody tr').toMatch(/^\/posts\/:id366\.7%[\d.]+ ms$/)
  })

  test('URLs and tags stay text, and fit a phone', async () => {
    const site = await startAdmin(framework)
    const tag = `<img src=x onerror=alert(1)>${'w'.repeat(150)}`
    await site.visit(`/posts/<b>${'w'.repeat(150)}?tag=${encodeURIComponent(tag)}`)
    const { page, shows } = await open(site, { viewport: { width: 360, height: 740 } })

    await shows('#tags tbody').toContain(tag)
    await shows('#pages tbody').toContain('/posts/<b>')
    await page.locator('#pages a').click()
    await shows('#facts').toContain('<img src=x onerror=alert(1)>')
    await shows('#verdict').toContain('/posts/<b>')
    expect(await page.locator('tbody img, tbody b, #explanation img, #explanation b').count()).toBe(0)
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360)
  })

  once('explains a pasted URL, and keeps the answer up to date', async () => {
    const site = await startAdmin(framework)
    await site.visit('/posts/7')
    const { page, shows } = await open(site)
    await page.keyboard.press('Tab')
    await page.keyboard.type(`${site.origin}/posts/7\n`)
    await shows('#verdict').toBe(`${site.origin}/posts/7 is cached`)
    await page.getByRole('button', { name: 'Clear tag posts:7' }).click()
    await shows('#verdict').toMatch(/is not cached$/)
    await shows('#facts').toContain('What last ended itthe tag posts:7 was cleared')
    await page.getByLabel('Path or URL to explain').fill('posts')
    await page.keyboard.press('Enter')

    await shows('#notice').toContain("a path that starts with '/'")
    expect(await page.locator('#explanation').isVisible()).toBe(false)
  })

  once("a row and an example open their explanations, and show no visitor's values", async () => {
    const site = await startAdmin(framework, { options: { user: (request) => request.headers['x-user'] } })
    await site.get('/posts/1?q=secret', { 'x-user': 'secret' })
    await site.visit('/posts/2?token=secret')
    const { page, shows } = await open(site)
    await page.getByRole('link', { name: '/posts/1?q=…' }).click()
    await shows('#verdict:focus').toBe('/posts/1?q=… is cached')
    expect((await page.content()) + (await page.locator('#explain-url').inputValue())).not.toContain('secret')
    await page.getByRole('link', { name: '/posts/2?token=…' }).click()

    await shows('#facts').toMatch(/query-credential \(token\).*What to do/)
  })

  once('an audit shows its difference as text', async () => {
    const data = { '/tea': '<i>3</i>', '/milk': '1' }
    const routes = { '/:name': [({ req }) => data[req.url]] }
    const site = await startAdmin(framework, { routes })
    await site.visit('/tea', '/milk')
    data['/tea'] = '<i>4</i>'
    const { page, shows } = await open(site)
    await page.getByLabel('Paths to audit').fill('/milk /never')
    await page.keyboard.press('Enter')
    await shows('#notice').toMatch(/^Audited 1 page: no differences\. Skipped 1 URL: No fresh page/)
    await page.getByRole('link', { name: '/tea' }).click()
    await page.getByRole('button', { name: 'Compare with a new render' }).click()

    await shows('#findings .old').toBe('-<i>3</i>')
    await shows('#facts .new').toBe('+<i>4</i>')
    expect(await page.locator('main i').count()).toBe(0)
  })

  once.each([360, 1280])('long URLs and thousands of tags fit a width of %i', async (width) => {
    const site = await startAdmin(framework)
    const long = 'w'.repeat(3000)
    const tags = Array.from({ length: 3000 }, (_, at) => `${at}${at < 30 ? 't'.repeat(500) : ''}`)
    await site.cache.put(`/${long}`, 'page', { tags })
    await site.get(`/posts/${long}`, { cookie: `${long}=1` })
    const { page, shows } = await open(site, { viewport: { width, height: 740 } })
    await page.locator('#pages a').click()
    await shows('#facts').toContain('and 2,994 more')
    const heights = await page.$$eval('#explain, #reasons li, tr', (all) => all.map((each) => each.offsetHeight))

    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(width)
    expect(Math.max(...heights)).toBeLessThan(1500)
  })

  test("the list names a page's inputs, without their values", async () => {
    const site = await startAdmin(framework, { routes: { '/plan': [({ request }) => `${request.get('x-plan')}`] } })
    await site.get('/plan', { 'x-plan': 'platinum' })
    const { shows } = await open(site)

    await shows('#pages tbody small').toMatch(/^[\d.:]+ · inputs: header:x-plan$/)
  })

  test.skipIf(lacksServer('postgres') || framework.family !== 'express')('a database is told of in words', async () => {
    const site = await startBlog(await newDatabase('postgres'))
    await site.visit('/post/7', '/session')
    await site.pool.query('UPDATE posts SET views = 1 WHERE id = 7')
    const { page, shows } = await open(site)

    await shows('#writes').toMatch(
      /^1 page ended by a write to posts\.views .*Only if .*ignore: \['posts\.views'\].*go stale/,
    )
    await shows('#tags tbody').toContain('sessions: one row')
    await shows('#pages tbody').toContain('sessions: one row')
    expect(await page.content()).not.toMatch(/secret|pagekeep-sql/)
  })

  test('lists are searched and paged', async () => {
    const site = await startAdmin(framework)
    for (let id = 0; id < 60; id++) await site.cache.put(`/posts/${id}`, 'page', { tags: [`posts:${id}`] })
    const { page, shows } = await open(site)
    await page.locator('#pages').getByRole('button', { name: 'Next' }).click()
    await shows('#pages [role=status]').toBe('26–50 of 60')
    await page.getByLabel('Search tags').fill('posts:17')
    await shows('#tags [role=status]').toBe('1–1 of 1')
    await page.getByRole('button', { name: 'Clear tag posts:17' }).click()

    await shows('#pages [role=status]').toBe('26–50 of 59')
    expect(await site.cache.has('/posts/17')).toBe(false)
  })

  test('clears paths, a tag and, once confirmed, everything, by keyboard alone', async () => {
    const site = await startAdmin(framework)
    await site.visit(...[1, 2, 3, 4].map((id) => `/posts/${id}`))
    const { page, shows } = await open(site)
    const press = async (...keys) => {
      for (const key of keys) await (/^[A-Z]/.test(key) ? page.keyboard.press(key) : page.keyboard.type(key))
    }

    await page.getByRole('button', { name: 'Audit' }).focus()
    await press('Tab', '/posts/1\n/posts/2', 'Tab', 'Enter')
    await shows('#notice').toBe('Cleared 2 pages.')
    await press('Tab', 'posts:3', 'Enter')
    await shows('#page-count').toBe('1')
    await press('Tab', 'Tab', 'Enter', 'Enter')
    expect(await site.visit('/posts/4')).toEqual(['hit'])
    await press('Enter', 'Tab', 'Enter')
    await shows('#page-count').toBe('0')
  })

  test('shows a warm-up as it goes', async () => {
    const gate = barrier()
    const site = await startAdmin(framework, { routes: { '/slow': [() => gate.wait().then(() => 'slow')] } })
    const { page, shows } = await open(site)
    await page.getByLabel('Paths to warm').fill('/posts/1\n/checkout\n/slow')
    await page.getByRole('button', { name: 'Warm' }).click()
    await shows('#warmed').toBe('2 of 3: 1 stored, 0 already cached, 1 not cacheable, 0 failed')
    await shows('#problems').toContain('/checkout')
    gate.open()

    await shows('#page-count').toBe('2')
  })

  test("another site cannot use an admin's session", async () => {
    const site = await startAdmin(framework, { admin: { authorize: () => true } })
    const other = await listen((_req, res) => res.setHeader('content-type', 'text/html').end('other'))
    await site.visit('/posts/1')
    const page = await newVisitor()
    await page.goto(other.origin)
    await page.evaluate(async (url) => {
      const request = { method: 'POST', body: '{"all":true}', credentials: 'include' }
      await Promise.allSettled([
        fetch(url, { ...request, mode: 'no-cors' }),
        fetch(url, { ...request, headers: { 'content-type': 'application/json' } }),
      ])
    }, `${site.origin}/_cache/api/clear`)

    expect(await site.visit('/posts/1')).toEqual(['hit'])
  })
})
