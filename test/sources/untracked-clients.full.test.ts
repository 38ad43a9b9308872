import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'

const repository = join(import.meta.dirname, '../..')

/** An app with empty packages of these names, since only the name and the module system decide what is noticed. */
function appWith(names) {
  const root = mkdtempSync(join(tmpdir(), 'pagekeep-'))
  onTestFinished(() => rmSync(root, { recursive: true, force: true }))
  for (const name of names) {
    const folder = join(root, 'node_modules', name)
    mkdirSync(folder, { recursive: true })
    const exports = { import: './index.mjs', require: './index.cjs' }
    writeFileSync(join(folder, 'package.json'), JSON.stringify({ name, exports }))
    for (const file of Object.values(exports)) writeFileSync(join(folder, file), '')
  }
  return root
}

/** What a new process in that folder warns of, once it has stored 10 pages. `late` runs after the first. */
async function warningsOf(cwd, { before = '', late = '' }) {
  const built = (file) => JSON.stringify(join(repository, 'dist', file))
  const script = `
    import http from 'node:http'
    import { createRequire } from 'node:module'
    import { responseCache } from ${built('index.js')}
    import { trackSql } from ${built('sources/sql/index.js')}
    const require = createRequire(process.cwd() + '/')
    const cache = responseCache()
    ${before}
    const server = http.createServer(cache.wrap((req, res) => res.setHeader('Content-Type', 'text/plain').end('page')))
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
    for (let page = 0; page < 10; page++) {
      await (await fetch('http://127.0.0.1:' + server.address().port + '/' + page)).text()
      if (page === 1) { ${late} }
    }
    console.log((await cache.stats()).pages)
    server.close()`
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], { cwd })
  expect(stdout.trim()).toBe('10')
  return stderr.split('\n').filter((line) => line.includes('[PAGEKEEP_'))
}

test.each([
  ['mariadb', 'require', 'trackSql(cache, mariadb)'],
  ['mariadb', 'import', 'separate copies'],
  ['libsql', 'require', 'trackSql(cache, Database)'],
  ['mongodb', 'require', 'trackMongo(cache, mongodb)'],
  ['mssql', 'require', 'cache.invalidate()'],
  ['@prisma/client', 'require', 'driver adapter'],
  ['@electric-sql/pglite', 'import', 'cache.invalidate()'],
  ['@libsql/client', 'import', 'remote database'],
  ['@neondatabase/serverless', 'import', 'trackSql(cache, pg)'],
  ['@planetscale/database', 'import', 'trackSql(cache, mysql2)'],
])('%s, loaded late by %s, draws one warning with its own advice', async (name, load, advice) => {
  const [warning, ...others] = await warningsOf(appWith([name]), { late: `await ${load}('${name}')` })

  expect(warning).toContain(`has loaded ${name}.`)
  expect(warning).toContain(advice)
  expect(others).toEqual([])
})

const trackPg = `trackSql(cache, require(${JSON.stringify(join(repository, 'node_modules/pg'))}))`

test.each([
  ['mongoose and the driver beneath it', "require('mongodb'); require('mongoose')", ['loaded mongoose.']],
  ['a Prisma client that was generated elsewhere', 'globalThis.NODE_CLIENT = true', ['loaded @prisma/client.']],
  ['clients that are only installed', '', []],
  ['mongodb beneath a Keyv store', "require('mongodb'); require('@keyv/mongo')", []],
  ['Prisma on a tracked driver', `require('@prisma/client'); ${trackPg}`, []],
])('warnings for %s', async (_name, before, expected) => {
  const root = appWith(['mongoose', 'mongodb', '@keyv/mongo', '@prisma/client', '@electric-sql/pglite'])
  expect(await warningsOf(root, { before })).toEqual(expected.map((text) => expect.stringContaining(text)))
})
