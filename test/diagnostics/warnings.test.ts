import session from 'express-session'
import { describe, expect, onTestFinished, test } from 'vitest'
import { responseCache } from '../../src/index.ts'
import { listen } from '../support/http.ts'
import { expressVersions, numbered, sizedFrameworks, startSite } from '../support/site.ts'
import { watchWarnings } from '../support/warnings.ts'

const options = { warnings: true }
const routes = { '/': () => ({ headers: { 'set-cookie': 'visitor=s3cret' }, body: 'page' }), '/plain': numbered }

function watchRefusals() {
  const warnings = watchWarnings()
  return () => warnings('PAGEKEEP_NOT_CACHING')
}

async function visit(site, times, headers = {}) {
  for (let i = 0; i < times; i++) await site.get('/', headers)
}

describe.each(sizedFrameworks)('the warning on $name', (framework) => {
  test('comes once, at the twentieth refusal, with the cause, the cookie and the cure', async () => {
    const warnings = watchRefusals()
    const site = await startSite(framework, { options, routes })

    await visit(site, 19)
    expect(warnings()).toEqual([])
    await visit(site, 1)
    expect(warnings()).toHaveLength(1)
    await visit(site, 21)
    await visit(site, 21, { authorization: 'Bearer a' })

    expect(warnings()).toHaveLength(1)
    expect(warnings()[0]).toMatch(/sets a cookie.*cookies\.stripSetCookie/s)
    expect(warnings()[0]).toContain('visitor')
    expect(warnings()[0]).not.toContain('s3cret')
  })

  test('names a cookie that every request carries', async () => {
    const warnings = watchRefusals()

    await visit(await startSite(framework, { options }), 20, { cookie: '_ga=1; banner_seen=s3cret' })

    expect(warnings()).toEqual([expect.stringContaining('banner_seen')])
    expect(warnings()[0]).toContain('cookies.ignore')
    expect(warnings()[0]).not.toContain('s3cret')
  })

  test('does not come while other pages are served from the cache', async () => {
    const warnings = watchRefusals()
    const site = await startSite(framework, { options, routes })

    for (let round = 0; round < 3; round++) {
      await site.get('/plain')
      await visit(site, 10)
    }

    expect(site.events.skip).toHaveLength(30)
    expect(warnings()).toEqual([])
  })

  test.each([{ warnings: false }, { warnings: true, enabled: false }])('does not come with %j', async (options) => {
    const warnings = watchRefusals()

    await visit(await startSite(framework, { options, routes }), 25)

    expect(warnings()).toEqual([])
  })
})

test.each(expressVersions)('$name: the warning points at saveUninitialized for express-session', async (framework) => {
  const warnings = watchRefusals()
  const above = [session({ secret: 'test', resave: false, saveUninitialized: true })]

  await visit(await startSite(framework, { options, above }), 20)

  expect(warnings()).toEqual([expect.stringContaining('connect.sid')])
  expect(warnings()[0]).toContain('saveUninitialized: false')
})

test.each([
  ['one warning if nobody listens', false, [expect.stringMatching(/no such user.*cache\.on\('error'\)/)]],
  ['no warning if the app listens', true, []],
])('errors draw %s', async (_name, isHeard, expected) => {
  const warnings = watchWarnings()
  const cache = responseCache({
    user() {
      throw new Error('no such user')
    },
  })
  onTestFinished(() => cache.close())
  if (isHeard) cache.on('error', () => {})
  const site = await listen(
    expressVersions
      .at(-1)
      .create()
      .use(cache, (_req, res) => res.send('page')),
  )

  for (const _ of [1, 2]) expect((await site.get('/')).text).toBe('page')

  expect((await cache.stats()).errors).toBe(2)
  expect(warnings('PAGEKEEP_ERROR')).toEqual(expected)
})
