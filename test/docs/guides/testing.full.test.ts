import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { describe, expect } from 'vitest'
import { lacks } from '../../support/requirements.ts'
import { samplesOf, testSamples } from '../samples.ts'
import { projectFolder, usePosts } from './blog.ts'

const GUIDE = 'docs/guides/testing.md'
const [APP, SET_UP, ...TESTS] = samplesOf(GUIDE)
const newPosts = usePosts()

const SITE = `import express from 'express'
import session from 'express-session'
import { cacheRoute } from 'pagekeep'
import pg from 'pg'

export const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL })
const titleOf = async (id) => (await pool.query('SELECT * FROM posts WHERE id = $1', [id])).rows[0].title

export const logins = express.Router()
logins.use(session({ secret: 'test', resave: false, saveUninitialized: false }))
logins.post('/login', express.json(), (req, res) => res.send((req.session.name = req.body.name)))

export const routes = express.Router()
routes.get('/', async (req, res) => res.send(await titleOf(7)))
routes.get('/posts/:id', cacheRoute({ ttl: '1h' }), async (req, res) =>
  res.send(\`Hello, \${req.session.name ?? 'guest'}. \${await titleOf(req.params.id)}\`))`

/** Runs these of the guide's tests with Node's own runner, after making a mistake in the project. Gives its report. */
async function runTests(tests, [right, wrong] = ['', '']) {
  const { url } = await newPosts()
  const files = { 'app.js': APP, 'site.js': SITE, 'app.test.js': [SET_UP, ...tests].join('\n') }
  const folder = await projectFolder(
    Object.fromEntries(Object.entries(files).map(([name, text]) => [name, text.replace(right, wrong)])),
  )
  const options = { cwd: folder.root, env: { DATABASE_URL: url }, timeout: 50_000 }
  const args = ['--test-reporter=tap', 'app.test.js']
  const { stdout, code = 0 } = await promisify(execFile)(process.execPath, args, options).catch((error) => error)
  return { code, stdout }
}

/** A test in the guide must fail for the mistake that it is there to find. */
const catches = (mistake, message) => async (code) =>
  expect(await runTests([code], mistake)).toEqual({ code: 1, stdout: expect.stringMatching(message) })

describe.skipIf(lacks('postgres'))('the guide to testing', () => {
  testSamples(GUIDE, {
    '// app.js': async () =>
      expect(await runTests(TESTS)).toEqual({ code: 0, stdout: expect.stringContaining(`# pass ${TESTS.length}`) }),
    '// app.test.js': () =>
      catches(['return { server,', 'return { server: app,'], /expected "Cache-Status".*hit/)(TESTS[0]),
    'an edit invalidates': catches(['trackSql(cache, pg)', ''], /to match \/Edited at/),
    'only their own name': catches(["{ ttl: '1h' }", "{ ttl: '1h', public: true }"], /Hello, alice\. Seven/),
    'kept for an hour': catches(["ttl: '1h'", "ttl: '2h'"], /expected "Cache-Status" matching \/expired/),
    'cache.audit': catches(['trackSql(cache, pg)', ''], /kind: 'stale'/),
  })
})
