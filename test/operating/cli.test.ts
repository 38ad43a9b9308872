import { execFile } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { readdirSync } from 'node:fs'
import { resolve } from 'node:path'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { diskStore } from '../../src/disk/index.ts'
import { redisStore } from '../../src/redis/index.ts'
import { tempFolder } from '../support/files.ts'
import { freePort, listen } from '../support/http.ts'
import { startRedis } from '../support/redis.ts'
import { lacks } from '../support/requirements.ts'
import { frameworks } from '../support/site.ts'
import { startAdmin, token } from './admin-site.ts'

const MAIN = resolve('dist/cli/main.js')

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

    expect((await run('report')).out).toMatch(
      way === 'admin' ? /Pages +1\n.*\nTags +2\nHit ratio +0\.0%/ : /Pages +1\n.*\n.*\n.*--admin/,
    )
    expect((await run('inspect', '/posts/1')).out).toMatch(
      /State +fresh[\s\S]*Age +\d+ s\nExpires .*the ttl option\nTags +posts\n +posts:1\nFiles/,
    )
    expect((await run('inspect', '/posts/2')).out).toContain('/posts/2 is not cached.')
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

test('inspect says why a page is not cached', async () => {
  const site = await start()
  await site.visit('/checkout')
  const env = { PAGEKEEP_ADMIN: `${site.origin}/_cache` }

  expect((await pagekeep(['inspect', '/checkout'], { env })).out).toMatch(
    /opted-out\nWhy +The route has.*\nWhat to do +Remove it/,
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
        /^uncacheable +\/checkout +The route has.*\n\n1 stored, 0 already cached, 1 not cacheable, 0 failed\.\n$/,
      ),
      err: '',
    })
    const { code, out } = await pagekeep([...warm, '/missing', '--file', '-', '--json'], { input: '/posts/1\n' })
    expect([code, JSON.parse(out)]).toMatchObject([1, { cached: 1, failed: 1 }])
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
