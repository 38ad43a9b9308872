import { describe, expect, onTestFinished, test } from 'vitest'
import { lacksBrowser, useBrowser } from '../support/browser.ts'
import { listen } from '../support/http.ts'
import { expressVersions, koaVersions } from '../support/site.ts'
import { barrier } from '../support/time.ts'
import { startAdmin, token } from './admin-site.ts'

describe.skipIf(lacksBrowser).each([expressVersions.at(-1), koaVersions.at(-1)])('$name', (framework) => {
  const newVisitor = useBrowser()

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
    await shows('#reasons').toMatch(/1 × opted-out .*Remove it\./)
    expect(await page.getByRole('img').getAttribute('aria-label')).toContain('last 50%')
    expect(await page.getByText('This process alone').count()).toBe(3)
  })

  test('URLs and tags stay text, and fit a phone', async () => {
    const site = await startAdmin(framework)
    const tag = `<img src=x onerror=alert(1)>${'w'.repeat(150)}`
    await site.visit(`/posts/<b>${'w'.repeat(150)}?tag=${encodeURIComponent(tag)}`)
    const { page, shows } = await open(site, { viewport: { width: 360, height: 740 } })

    await shows('#tags tbody').toContain(tag)
    await shows('#pages tbody').toContain('/posts/<b>')
    expect(await page.locator('tbody img, tbody b').count()).toBe(0)
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360)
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
