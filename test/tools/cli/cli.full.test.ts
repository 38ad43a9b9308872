import { execFile } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { readdirSync } from 'node:fs'
import { relative, resolve } from 'node:path'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { diskStore } from '../../../src/stores/disk/index.ts'
import { redisStore } from '../../../src/stores/redis/index.ts'
import { tempFolder } from '../../support/files.ts'
import { freePort, listen } from '../../support/http.ts'
import { startRedis } from '../../support/redis.ts'
import { lacks } from '../../support/requirements.ts'
import { frameworks } from '../../support/site.ts'
import { startAdmin, token } from '../admin/site.ts'

const MAIN = resolve('dist/tools/cli/main.js')

function exec(program, args, { env, input = '' } = {}) {
  return new Promise((done) => {
    const options = { env: { PATH: process.env.PATH, PAGEKEEP_TOKEN: token, MAIN, NODE: process.execPath, ...env } }
    execFile(program, args, options, (error, out, err) => done({ code: error?.code ?? 0, out, err }))
      .stdin.on('error', () => {})
      .end(input)
  })
}

const pagekeep = (args, options) => exec(process.execPath, [MAIN, ...args], options)
const inShell = (command, options) => exec('bash', ['-c', `pagekeep() { "$NODE" "$MAIN" "$@"; }; ${command}`], options)
const start = (store) => startAdmin(frameworks[1], { options: { now: Date.now, store } })
const password = 'redis-password'

let redis
beforeAll(async () => {
  if (!lacks('redis-server')) redis = await startRedis({ password })
})
afterAll(() => redis?.stop())
const redisUrl = () => `redis://:${password}@127.0.0.1:${redis.port}`

const ways = {
  async admin() {
    const site = await start()
    return { site, flags: ['--admin', `${site.origin}/_cache/`] }
  },
  async dir() {
    const dir = (await tempFolder()).path("the site's cache")
    return { site: await start(diskStore({ dir, timeout: '20s' })), flags: ['--dir', dir] }
  },
  async redis() {
    const namespace = randomUUID()
    const site = await start(redisStore({ url: redisUrl(), namespace, timeout: '20s' }))
    return { site, flags: ['--redis', redisUrl(), '--namespace', namespace], env: { PAGEKEEP_REDIS: redisUrl() } }
  },
}

describe.each(Object.keys(ways).filter((way) => way !== 'redis' || !lacks('redis-server')))('by --%s', (way) => {
  async function filled(...paths) {
    const { site, flags, env } = await ways[way]()
    await site.visit(...paths)
    await expect.poll(() => site.events.store.length).toBe(paths.length)
    return { site, env, run: (...args) => pagekeep([...args, ...flags]) }
  }

  test('clears by tag, by URL and all, and says what it reached', async () => {
    const paths = [1, 2, 3, 4].map((id) => `/posts/${id}`)
    const { site, run } = await filled(...paths)

    expect(await run('clear', '--tag', 'posts:1', '--url', '/posts/2')).toEqual({
      code: 0,
      out: 'Cleared 2 of 4 pages.\n',
      err: '',
    })
    expect((await run('forget', '/posts/2')).out).toBe('Nothing matched among 2 pages.\n')
    expect(JSON.parse((await run('forget', '/posts/3', '--json')).out)).toEqual({ before: 2, cleared: 1 })
    expect(await site.cache.has('/posts/4')).toBe(true)
    expect((await run('clear')).out).toBe('Cleared 1 of 1 page.\n')
    expect((await run('clear')).out).toContain('empty')
    expect(await site.visit(...paths)).toEqual(Array(4).fill('miss'))
  })

  test('reports and inspects', async () => {
    const { run } = await filled('/posts/1')

    const { out } = await run('stats')
    expect(out).toMatch(
      way === 'admin'
        ? /^In the store, which only the process.*\n.*\nPages +1\n.*\nTags +2\n\nIn the process that answered.*\nHit ratio +0\.0%/
        : /^In the store, for all the processes.*\n.*\nPages +1\n.*\nTags +2\n\nEach process .*--admin/,
    )
    expect((await run('report')).out).toBe(out)
    expect((await run('inspect', '/posts/1')).out).toMatch(
      /^\/posts\/1 is cached\.\n\nTags +posts\n +posts:1\n[\s\S]*Expires +in .*the `ttl` option\nStored .*rendered in/,
    )
    expect((await run('inspect', '/posts/2')).out).toContain('/posts/2 is not cached.')
  })

  test('inspect says what ended a page', async () => {
    const { site, run } = await filled('/posts/1')
    await site.cache.clear({ tags: 'posts:1' })

    expect((await run('inspect', '/posts/1')).out).toMatch(
      /is not cached\..*What last invalidated it +the tag posts:1 was cleared/s,
    )
  })

  test('each printed command clears its tag, and no control character or password is printed', async () => {
    const tags = ["it's $(echo a) `b` \\", '--soft', 'red\x1b[31m\n\u009b\u202e']
    const { site, run, env } = await filled(...tags.map((tag, at) => `/posts/${at}?tag=${encodeURIComponent(tag)}`))
    const [table, json] = [(await run('tags')).out, (await run('tags', '--json')).out]
    expect(table + json + (await run('inspect', '/posts/2')).out).not.toMatch(/[^\P{Cc}\n]|\u202e|redis-password/u)

    for (const { command } of JSON.parse(json).filter(({ tag }) => tags.includes(tag))) {
      expect(table).toContain(command)
      expect((await inShell(command, { env })).out).toMatch(/^Cleared 1 of/)
    }
    expect((await site.cache.stats()).pages).toBe(0)
  })
})

test("inspect names a page's inputs, without their values", async () => {
  const site = await startAdmin(frameworks[1], { routes: { '/plan': [({ request }) => `${request.get('x-plan')}`] } })
  await site.get('/plan', { 'x-plan': 'platinum' })
  const { out } = await pagekeep(['inspect', '/plan', '--admin', `${site.origin}/_cache`])

  expect(out).toMatch(/\nInputs +header:x-plan\nExpires/)
  expect(out).not.toContain('platinum')
})

test('a long URL and thousands of tags keep to the width of the terminal', async () => {
  const site = await start()
  const url = `/${'w'.repeat(4000)}`
  const tags = Array.from({ length: 3000 }, (_, at) => (at === 0 ? '!'.repeat(1000) : `tag:${at}`))
  await site.cache.put(url, 'page', { tags })
  const env = { PAGEKEEP_ADMIN: `${site.origin}/_cache` }
  const [inspected, listed] = await Promise.all([pagekeep(['inspect', url], { env }), pagekeep(['tags'], { env })])
  const tooLong = ({ out }) => out.split('\n').filter((line) => line.length > 120)

  expect(inspected.out).toMatch(/\n +and 2,980 more\n/)
  expect(tooLong(inspected)).toEqual([])
  // A command has to stay whole, but its row does not widen the others.
  expect(tooLong(listed)).toEqual([expect.stringContaining(tags[0])])
})

describe('audit', () => {
  async function audited() {
    const data = { tea: 'Tea: 3' }
    const routes = {
      '/tea': [() => data.tea],
      '/same': [() => 'same'],
      '/map.xml': [() => `<urlset><url><loc>${site.origin}/tea</loc></url></urlset>`],
    }
    const site = await startAdmin(frameworks[1], { routes })
    await site.visit('/tea', '/same', '/posts/1')
    const env = { PAGEKEEP_ADMIN: `${site.origin}/_cache` }
    return { site, data, env, run: (args, input) => pagekeep(['audit', ...args], { env, input }) }
  }

  test('shows what changed as text, and fails', async () => {
    const { data, run } = await audited()
    data.tea = 'Tea: 4\x1b[2J\u009b\u202e\r'
    const { code, out, err } = await run(['/same', '/never', '--sitemap', '/map.xml'])

    expect([code, err]).toEqual([1, ''])
    expect(out).toMatch(/^stale: \/tea\n.*dropped\.\n {2}- ?Tea: 3\n {2}\+ ?Tea: 4/m)
    expect(out).toMatch(/^skipped +\/never .*\n\nAudited 2 pages: 1 stale, 0 input, 0 volatile\./m)
    expect(out).not.toMatch(/[^\P{Cc}\n]|\u202e/u)
  })

  test('a volatile page is no failure, and a list may be larger than one request', async () => {
    const { run } = await audited()
    const others = Array.from({ length: 250 }, (_, at) => `/${at}/${'x'.repeat(1200)}`)
    const { code, out } = await run(['--json', '--file', '-'], ['/same', ...others, '/posts/1'].join('\n'))

    expect(code).toBe(0)
    expect(JSON.parse(out)).toMatchObject({ audited: 2, drifts: [{ url: '/posts/1', kind: 'volatile' }] })
    expect(JSON.parse(out).skipped).toHaveLength(250)
  })

  test.skipIf(process.platform !== 'linux')('draws a bar on a terminal', async () => {
    const { env } = await audited()
    const { out } = await exec('script', ['-qec', '"$NODE" "$MAIN" audit /same /tea', '/dev/null'], { env })

    expect(out).toMatch(/-+ 0\/2.*=+ 2\/2.*Audited 2 pages: no differences/s)
  })

  /** Answers each call with the next of these texts, and hangs up after one that has no result. */
  async function scripted(...answers) {
    const { origin } = await listen((_req, res) => {
      const text = answers.shift()
      res.writeHead(200, { 'content-type': 'application/x-ndjson' })
      res.write(text, () => (text.includes('result') ? res.end() : res.destroy()))
    })
    return ['--admin', origin]
  }
  const drifts = [{ url: '/a', kind: 'input', input: 'x-device', excerpt: '-phone\n+desktop' }]
  const result = JSON.stringify({ result: { audited: 1, drifts, skipped: [] } })

  test('an input fails, and is named', async () => {
    const { code, out } = await pagekeep(['audit', '/a', ...(await scripted(result))])

    expect([code, out]).toEqual([1, expect.stringMatching(/input: \/a\n.*the header x-device/)])
  })

  test('an answer that is cut off fails, and keeps what was found before', async () => {
    const urls = Array.from({ length: 201 }, (_, at) => `/${at}`)
    const volatile = result.replace('"kind":"input"', '"kind":"volatile"')
    const { code, out } = await pagekeep(['audit', ...urls, ...(await scripted(volatile, '{"progress":{}}\n'))])

    expect([code, out]).toEqual([1, expect.stringMatching(/volatile: \/a[\s\S]*did not finish: .*cut off/)])
  })

  test('on a store it says what to use instead', async () => {
    const { code, err } = await pagekeep(['audit', '/a', '--dir', (await tempFolder()).root])

    expect([code, err]).toEqual([1, expect.stringContaining('Use --admin URL')])
  })
})

test('inspect says why a page is not cached', async () => {
  const site = await start()
  await site.visit('/checkout')
  const env = { PAGEKEEP_ADMIN: `${site.origin}/_cache` }

  expect((await pagekeep(['inspect', '/checkout'], { env })).out).toMatch(
    /opted-out\nWhy +The route has.*\nWhat to do +Only if .* remove it/,
  )
})

describe('failures', () => {
  const failure = (text) => ({ code: 1, out: '', err: expect.stringContaining(text) })

  test('a wrong directory is left as it was', async () => {
    const folder = await tempFolder()

    expect(await pagekeep(['clear', '--dir', folder.path('typo')])).toEqual(failure('is missing'))
    expect(await pagekeep(['clear', '--dir', folder.root])).toEqual(failure('it is empty or the wrong directory'))
    expect(readdirSync(folder.root)).toEqual([])
  })

  test.skipIf(lacks('redis-server'))('a wrong namespace stays missing', async () => {
    for (const command of ['clear', 'report'])
      expect(await pagekeep([command, '--redis', redisUrl(), '--namespace', 'typo'])).toEqual(
        failure('empty or missing'),
      )
  })

  test('Redis is down', async () => {
    expect(await pagekeep(['clear', '--redis', `redis://127.0.0.1:${await freePort()}`])).toEqual(
      failure('cannot reach Redis'),
    )
  })

  test('the admin is wrong, or refuses', async () => {
    const site = await start()
    const other = await listen((_req, res) => res.end('{}'))
    await site.visit('/posts/1')
    const admin = ['--admin', `${site.origin}/_cache`]

    expect(await pagekeep(['clear', '--admin', other.origin])).toEqual(failure('is not a pagekeep admin'))
    expect(await pagekeep(['clear', ...admin], { env: { PAGEKEEP_TOKEN: 'wrong' } })).toEqual(failure('PAGEKEEP_TOKEN'))
    expect(await pagekeep(['clear', ...admin, '--tag', ''])).toEqual(failure('non-empty'))
    expect(await pagekeep(['clear', ...admin, '/posts/2'])).toEqual(failure('too many arguments'))
    expect(await site.visit('/posts/1')).toEqual(['hit'])
  })

  test.each([
    [['clear'], 'exactly one of --redis'],
    [['clear', '--dir', '.', '--namespace', 'a'], '--namespace goes with --redis'],
    [['purge\x1b'], "unknown command 'purge\\u001b'"],
    [['warm', '/a'], '--base-url'],
    [['warm', '--limit', 'ten'], 'a whole number'],
  ])('%j', async (args, message) => {
    expect(await pagekeep(args)).toEqual(failure(message))
  })
})

test('--help names every command', async () => {
  expect((await pagekeep(['--help'])).out).toMatch(/clear.*forget.*tags.*report.*inspect.*warm.*Examples/s)
})

describe('warm', () => {
  test('takes a file, the input and arguments, and fails if a URL did', async () => {
    const site = await start()
    const folder = await tempFolder({
      'urls.csv': Buffer.from('\uFEFFURL;Views\r\n/posts/1;3\r\n/checkout;2\r\n', 'utf16le'),
    })
    const warm = ['warm', '--base-url', site.origin]

    expect(await pagekeep([...warm, '--file', folder.path('urls.csv')])).toEqual({
      code: 0,
      out: expect.stringMatching(
        /^uncacheable +\/checkout +The route has.*\n\nSkipped .*'URL;Views'\.\nWarmed http:.*\n1 stored, 0 already cached, 1 not cacheable, 0 failed\.\n$/,
      ),
      err: '',
    })
    const { code, out } = await pagekeep([...warm, '/missing', '--file', '-', '--json'], { input: '/posts/1\n' })
    expect([code, JSON.parse(out)]).toMatchObject([1, { cached: 1, failed: 1 }])
  })

  test('reads sitemaps from files, and fetches those that an index names', async () => {
    const urlset = (path) => `<urlset><url><loc>${site.origin}${path}</loc></url></urlset>`
    const site = await startAdmin(frameworks[1], { routes: { '/map.xml': [() => urlset('/posts/3')] } })
    const folder = await tempFolder({
      'sitemap.xml': urlset('/posts/1'),
      'sitemap.txt': `${site.origin}/posts/4,5\n${site.origin}/posts/6,7`,
      'index.xml': `<sitemapindex><sitemap><loc>${site.origin}/map.xml</loc></sitemap></sitemapindex>`,
    })
    const warmed = async (...args) => {
      const { origin, results } = JSON.parse((await pagekeep(['warm', '--json', ...args])).out)
      expect(origin).toBe(site.origin)
      return results.map(({ url }) => url)
    }
    const [xml, text, index] = ['sitemap.xml', 'sitemap.txt', 'index.xml'].map((name) => folder.path(name))

    expect(await warmed('--sitemap', relative('.', xml), '--file', index)).toEqual(['/posts/3', '/posts/1'])
    expect(await warmed('--sitemap', text, '--file', xml)).toEqual(['/posts/1', '/posts/4,5', '/posts/6,7'])
    expect(await warmed('--sitemap', '/map.xml', '--base-url', site.origin)).toEqual(['/posts/3'])
  })

  test('says when nothing could be stored, and where', async () => {
    const site = await start()
    const { out } = await pagekeep(['warm', `${site.origin}/checkout`])

    expect(out).toContain(`Nothing was warmed: no page of ${site.origin} could be stored.`)
  })

  test.for([
    [['--sitemap', './missing.xml'], 'cannot read the file ./missing.xml'],
    [['--limit', 'few'], 'whole number'],
  ])('with --json, the failure of %j is JSON', async ([args, error]) => {
    const { code, out } = await pagekeep(['warm', ...args, '--json'])

    expect([code, JSON.parse(out)]).toEqual([1, { error: expect.stringContaining(error) }])
  })

  test('asks the admin for the popular pages', async () => {
    const site = await start()
    await site.visit('/posts/1', '/posts/2', '/posts/2')
    await site.cache.clear()
    await pagekeep(['warm', '--popular', '1', '--admin', `${site.origin}/_cache`])

    expect(await site.visit('/posts/1', '/posts/2')).toEqual(['miss', 'hit'])
  })

  test.skipIf(process.platform !== 'linux')('draws a bar on a terminal', async () => {
    const site = await start()
    const { out } = await exec('script', ['-qec', '"$NODE" "$MAIN" warm "$PAGE"', '/dev/null'], {
      env: { PAGE: `${site.origin}/posts/1` },
    })

    expect(out).toMatch(/-+ 0\/1.*=+ 1\/1.*1 stored/s)
  })
})
