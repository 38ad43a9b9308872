import { fork } from 'node:child_process'
import http from 'node:http'
import { describe, expect, onTestFinished, test } from 'vitest'
import { lacksServer, useDatabases } from '../../sources/sql/contract.ts'
import { lacksBrowser, useBrowser } from '../../support/browser.ts'
import { connect } from '../../support/commands.ts'
import { listen } from '../../support/http.ts'
import { startRedis } from '../../support/redis.ts'
import { lacks } from '../../support/requirements.ts'
import { signIn } from './browser.ts'
import { token } from './site.ts'

const newDatabase = useDatabases()
const phone = { viewport: { width: 360, height: 740 } }

/** Two processes behind a proxy, which takes the prefix `/ops` off and sends each request to the one that `use` chose. */
async function startTwo(shadow) {
  const [redis, database] = await Promise.all([startRedis(), newDatabase('postgres')])
  onTestFinished(() => redis.stop())
  await database.sql("CREATE TABLE settings (title text); INSERT INTO settings VALUES ('Old')")
  const settings = JSON.stringify({ redis: redis.url, database: database.url, token, shadow })
  const children = [0, 1].map(() => fork('test/tools/admin/process.js', [settings], { execArgv: [], silent: true }))
  onTestFinished(() => children.forEach((child) => void child.kill()))
  const ports = await Promise.all(children.map((child) => connect(child).listening))
  let port = ports[0]
  const proxy = await listen((req, res) => {
    const { method, headers, url } = req
    const passed = http.request({ host: '127.0.0.1', port, method, headers, path: url.replace(/^\/ops/, '') })
    passed.on('response', (answer) => answer.pipe(res.writeHead(answer.statusCode, answer.headers)))
    req.pipe(passed.on('error', () => res.writeHead(502).end()))
  })
  return {
    ...proxy,
    pids: children.map(({ pid }) => pid),
    use: (at) => (port = ports[at]),
    /** Requests a page until the store has it, and it is `detail` in Cache-Status. */
    until: (path, detail) => expect.poll(async () => (await proxy.get(path)).headers['cache-status']).toContain(detail),
  }
}

describe.skipIf(lacksBrowser || lacks('redis-server') || lacksServer('postgres'))('two processes, on a phone', () => {
  const newVisitor = useBrowser()
  const open = async (site) => signIn(await newVisitor(phone), site.origin, '/ops/_cache')
  const widthOf = (page) => page.evaluate(() => document.documentElement.scrollWidth)

  test("the page keeps to one process's figures, beside the store's", async () => {
    const site = await startTwo(false)
    await site.until('/posts/7', 'hit')
    await site.get('/checkout')
    const { page, shows } = await open(site)
    const refresh = () => page.getByRole('button', { name: 'Refresh' }).click()
    await page.getByLabel('Path or URL to explain').fill('/checkout')
    await page.keyboard.press('Enter')
    await shows('#facts').toContain('opted-out')

    site.use(1)
    await site.until('/posts/8', 'hit')
    await site.get('/posts/8')
    await refresh()
    await shows('#page-count').toBe('2')
    await shows('#store').toMatch(/^In redis, for all processes/i)
    await shows('#answered').toMatch(new RegExp(`process ${site.pids[0]} .* Other processes have answered too`))
    await shows('#hits').toBe('1')
    await shows('#facts').toContain('opted-out')
    await page.getByLabel('Process to show').selectOption({ index: 1 })
    await shows('#answered').toContain(`process ${site.pids[1]} `)
    await shows('#hits').toBe('2')

    await page.getByLabel('Tag, as the lists show it').fill('posts: row 8')
    site.use(0)
    await page.keyboard.press('Enter')
    await shows('#cleared').toContain('Cleared 1 page.')
    site.use(1)
    await page.getByLabel('Path or URL to explain').fill('/posts/8')
    await page.keyboard.press('Enter')
    await shows('#facts').toContain('the tag "posts: row 8" was cleared by hand')
    await site.request('/edit', { method: 'POST' })
    site.use(0)
    await page.getByLabel('Path or URL to explain').fill('/posts/7')
    await page.keyboard.press('Enter')

    await shows('#facts').toMatch(/a write to posts, row 7(?!, unless)/)
    await shows('#explained-by').toContain(`process ${site.pids[0]} `)
    expect(await widthOf(page)).toBe(360)
  })

  test('shadow mode has its verdict at the top, and nothing passes for a hit or a fault', async () => {
    const site = await startTwo(true)
    await site.until('/posts/7', 'shadow')
    await site.get('/news')
    await site.request('/rename', { method: 'POST' })
    for (let visit = 0; visit < 4; visit++) await site.get('/posts/7')
    const { page, shows } = await open(site)
    await expect
      .poll(async () => {
        await page.getByRole('button', { name: 'Refresh' }).click()
        return page.locator('main > section:first-of-type').innerText()
      })
      .toMatch(/this process's alone.*wrong on 1 route.*\/posts\/:id.*old page.*\+<h1>New.*everyPage: \['settings'\]/s)
    await shows('#curable').toMatch(/^1 × .*routes/)
    await shows('#hits').toBe('0')
    await shows('#wouldHit').toBe('5')
    await shows('#bypasses').toBe('1')
    await shows('#reasons').not.toContain('shadow')
    await page.locator('#differing').getByRole('link', { name: '/posts/7' }).click()
    await shows('#verdict').toBe('/posts/7 is stored')
    expect(await widthOf(page)).toBe(360)

    site.use(1)
    await page.getByRole('button', { name: 'Refresh' }).click()
    await page.getByLabel('Process to show').selectOption({ index: 1 })
    await shows('#summary').toContain('No request has reached the cache yet.')
    expect(await page.getByText('Routes that differed').isVisible()).toBe(false)
  })
})
