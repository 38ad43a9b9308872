import { describe, expect, test } from 'vitest'
import { lacksServer, useDatabases } from '../../sources/sql/contract.ts'
import { lacksBrowser, useBrowser } from '../../support/browser.ts'
import { listen } from '../../support/http.ts'
import { expressVersions, koaVersions } from '../../support/site.ts'
import { barrier } from '../../support/time.ts'
import { startBlog } from '../operations/blog.ts'
import { signIn } from './browser.ts'
import { startAdmin } from './site.ts'

const newDatabase = useDatabases()

describe.skipIf(lacksBrowser).each([expressVersions.at(-1), koaVersions.at(-1)])('$name', (framework) => {
  const newVisitor = useBrowser()
  /** For what the page does alike on every framework. */
  const once = test.runIf(framework.family === 'express')

  const open = async (site, options) => signIn(await newVisitor(options), site.origin)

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
    await shows('#facts').toContain('What last invalidated itthe tag posts:7 was cleared')
    await page.getByLabel('Path or URL to explain').fill('posts')
    await page.keyboard.press('Enter')

    await shows('#notice').toBe("'posts' is not a path that starts with '/', or an http or https URL.")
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
    await shows('#audited p').toBe('Audited 1 page: no differences. Skipped 1 URL.')
    await shows('#audited li').toMatch(/^\/neverNo fresh page/)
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
      /^1 page invalidated by a write to posts\.views .*Only if .*ignore: \['posts\.views'\].*go stale/,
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
    await shows('#warmed p').toBe('2 of 3: 1 stored, 0 already cached, 1 not cacheable, 0 failed')
    await shows('#warmed ul').toContain('/checkout')
    gate.open()

    await shows('#page-count').toBe('2')
  })

  once('a warm-up names a 404, and a URL that is answered above the cache', async () => {
    const files = (req, res, next) => (req.url === '/logo' ? res.send('logo') : next())
    const mount = (app, admin, cache) => app.use(files).use('/_cache', admin).use(cache)
    const site = await startAdmin(framework, { mount, options: { statuses: [200, 404] } })
    const { page, shows } = await open(site)
    await page.getByLabel('Paths to warm').fill('/psots/1, /posts/1')
    await page.getByRole('button', { name: 'Warm', exact: true }).click()
    await shows('#warmed p').toMatch(/^Finished 2 of 2: .* 1 URL gave an error page\.$/)
    await shows('#warmed li').toMatch(/^\/psots\/1The app answered 404/)
    await page.getByLabel('Path or URL to explain').fill('/logo')
    await page.keyboard.press('Enter')
    await page.getByRole('button', { name: 'Warm it now' }).click()

    await shows('#checked li').toContain('Something mounted above the cache answers it')
  })

  once('an audit has progress and Stop, and its result stays', async () => {
    const gate = barrier()
    const slow = async ({ count }) => (count > 2 ? gate.wait().then(() => 'slow') : 'slow')
    const site = await startAdmin(framework, { routes: { '/fast': [() => 'fast'], '/slow': [slow] } })
    await site.visit('/fast', '/slow')
    const visitor = await newVisitor()
    await visitor.clock.install()
    const { page, shows } = await signIn(visitor, site.origin)
    const rest = Array.from({ length: 1198 }, (_, id) => `/posts/${id}`)
    await page.getByLabel('Paths to audit').fill(['/fast', '/slow', ...rest].join(' '))
    await page.keyboard.press('Enter')
    await shows('#audited p').toBe('1 of 1,200')
    await page.getByRole('button', { name: 'Stop' }).click()
    await shows('#audited p').toBe('Stopped. It had done 1 of 1,200.')
    gate.open()
    await page.clock.fastForward(30_000)

    await shows('#audited p').toBe('Stopped. It had done 1 of 1,200.')
    expect(await page.locator('#audited p').isVisible()).toBe(true)
  })

  once('a double click clears one row', async () => {
    const site = await startAdmin(framework)
    await site.visit('/posts/1', '/posts/2', '/posts/3')
    const { page, shows } = await open(site)
    await page.locator('#pages tbody button').first().click()
    await shows('#pages [role=status]').toBe('1–2 of 2')
    await page.locator('#pages tbody button').first().hover()
    await page.mouse.down({ clickCount: 2 })
    await page.mouse.up({ clickCount: 2 })
    await page.getByRole('button', { name: 'Refresh' }).click()

    expect((await site.read('report')).pages).toBe(2)
  })

  once('clears just the URLs that were typed, however they are parted, and softly if asked', async () => {
    const site = await startAdmin(framework, { options: { staleWhileRevalidate: '1h' } })
    const paths = ['/posts/1', '/posts/2', '/posts/3', '/posts/4?to=a,/posts/3']
    const { page, shows } = await open(site)
    const clear = async (text) => {
      await page.getByLabel('Paths or URLs').fill(text)
      await Promise.all([page.waitForResponse(/clear$/), page.getByRole('button', { name: 'Clear paths' }).click()])
    }
    for (const text of [
      '/posts/1,/posts/2',
      '/posts/1, /posts/2,',
      `/posts/1 ${site.origin}/posts/2 # not /posts/3`,
      `127.0.0.1:${site.port}/posts/1; /posts/2`,
    ]) {
      await site.visit(...paths)
      await clear(text)
      expect(await site.visit(...paths), text).toEqual(['miss', 'miss', 'hit', 'hit'])
    }
    await page.getByLabel('Soft purge').check()
    await clear(paths[3])

    await shows('#cleared').toContain('Marked 1 page as stale.')
    expect((await site.explain(paths[3])).state).toBe('stale')
    expect((await site.explain('/posts/3')).state).toBe('cached')
  })

  once('Back and Reload keep an explanation', async () => {
    const site = await startAdmin(framework)
    await site.visit('/posts/1', '/posts/2')
    const { page, shows } = await open(site)
    for (const name of ['/posts/1', '/posts/2']) {
      await page.getByRole('link', { name }).click()
      await shows('#verdict:focus').toBe(`${name} is cached`)
    }
    await page.goto(`${site.origin}/posts/2`)
    await page.goBack()
    await shows('#verdict:visible').toBe('/posts/2 is cached')
    await page.goBack()
    await shows('#verdict:visible').toBe('/posts/1 is cached')
    await page.reload()

    await shows('#verdict:visible').toBe('/posts/1 is cached')
  })

  once('left open, all of the page is current, or is marked as old in plain words', async () => {
    const site = await startAdmin(framework)
    const visitor = await newVisitor()
    await visitor.clock.install()
    const { page, shows } = await signIn(visitor, site.origin)
    const opacity = () => page.locator('#pages').evaluate((list) => getComputedStyle(list).opacity)
    await site.visit('/posts/1')
    await page.clock.fastForward(59_000)
    await shows('#misses').toBe('1')
    await shows('#page-count').toBe('1')
    await shows('#pages tbody').toContain('/posts/1')
    site.server.close().closeAllConnections()
    await page.clock.fastForward(5000)
    await shows('#outage').toMatch(/^The server cannot be reached\..* The dimmed figures are old\.$/)
    expect(await opacity()).toBe('0.55')
    const restarted = await startAdmin(framework)
    site.server.removeAllListeners('request').on('request', restarted.server.listeners('request')[0])
    await new Promise((resolve) => site.server.listen(site.port, '127.0.0.1', resolve))
    await page.clock.fastForward(5000)

    await shows('#misses').toBe('0')
    await shows('#pages [role=status]').toBe('No pages.')
    await shows('#outage').toBe('')
    expect(await opacity()).toBe('1')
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
