import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'

/** What a new process warns of, once it has stored 25 pages. */
async function warningsOf({ before = '', options = '', handler = '' }) {
  const script = `
    import http from 'node:http'
    import { cacheContext, responseCache } from 'pagekeep'
    import { trackSql } from 'pagekeep/sql'
    const cache = responseCache(${options})
    ${before}
    const server = http.createServer(cache.wrap(async (req, res) => {
      ${handler}
      res.setHeader('Content-Type', 'text/plain').end('page')
    }))
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
    for (let page = 0; page < 25; page++) await (await fetch('http://127.0.0.1:' + server.address().port + '/' + page)).text()
    console.log((await cache.stats()).pages)
    server.close()`
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script])
  expect(stdout.trim()).toBe('25')
  return stderr.split('\n').filter((line) => line.includes('[PAGEKEEP_'))
}

test.concurrent.each([
  ['pg', { before: "import pg from 'pg'" }, 'trackSql(cache, pg)'],
  ['postgres', { before: "import postgres from 'postgres'" }, 'trackSql(cache, sql)'],
  [
    'a driver that is loaded late',
    { handler: "if (req.url === '/3') await import('mysql2')" },
    'trackSql(cache, mysql2)',
  ],
  ['a tracked driver that no query goes through', { before: "import pg from 'pg'; trackSql(cache, pg)" }, 'npm ls pg'],
])('one warning for %s', async (_name, app, line) => {
  expect(await warningsOf(app)).toEqual([expect.stringContaining(line)])
})

test.concurrent.each([
  ['no driver', {}],
  ['tagged pages', { before: "import pg from 'pg'", handler: "cacheContext().tag('posts')" }],
  ['pages with a lifetime', { before: "import pg from 'pg'", handler: "res.setHeader('Cache-Control', 'max-age=60')" }],
  ['`warnings: false`', { before: "import pg from 'pg'", options: '{ warnings: false }' }],
])('no warning for %s', async (_name, app) => {
  expect(await warningsOf(app)).toEqual([])
})
