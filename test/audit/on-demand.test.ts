import { describe, expect, test } from 'vitest'
import { excerptOf } from '../../src/audit/excerpt.ts'
import { valuesOf } from '../../src/audit/hide.ts'
import { expressVersions, sizedFrameworks } from '../support/site.ts'
import { signedIn, startAdmin } from '../tools/admin/site.ts'
import { auditedSite, byDevice } from './sites.ts'

const express = expressVersions.at(-1)

test.each(sizedFrameworks)('audits the URLs of a sitemap on $name', async (framework) => {
  let price = 3
  const urls = (host) => ['a', 'b', 'c'].map((path) => `<url><loc>http://${host}/${path}</loc></url>`).join('')
  const routes = {
    '/a': () => `price ${price}`,
    '/b': () => 'about',
    '/map.xml': ({ req }) => `<urlset>${urls(req.headers.host)}</urlset>`,
  }
  const site = await auditedSite(framework, { routes })
  for (const path of ['/a', '/b']) await site.get(path)
  price = 4
  const progress = []
  const result = await site.cache.audit({ sitemap: '/map.xml', onProgress: (each) => progress.push(each) })
  expect(result).toEqual({
    audited: 2,
    drifts: [{ url: '/a', kind: 'stale', excerpt: '-price 3\n+price 4' }],
    skipped: [{ url: '/c', message: 'No fresh page is stored for it.' }],
  })
  expect(site.drifts).toEqual(result.drifts)
  expect(progress).toEqual(['/a', '/b', '/c'].map((url, at) => ({ done: at + 1, total: 3, url })))
  expect((await site.cache.audit({ sitemap: `${site.origin}/map.xml` })).audited).toBe(1)
})

test('finds an input by rendering a page for other visitors', async () => {
  const site = await auditedSite(express, byDevice(express))
  await site.get('/', { 'x-device': 'phone' })
  expect((await site.cache.audit(['/'])).drifts).toMatchObject([{ kind: 'input', input: 'x-device' }])
})

test('compares each variant with its own render', async () => {
  const site = await auditedSite(express, {
    options: { cookies: { vary: ['theme'] } },
    routes: { '/': ({ req }) => `${req.headers['x-plan']} ${req.headers.cookie}` },
  })
  for (const headers of [{}, { 'x-plan': 'pro' }, { cookie: 'theme=dark' }]) await site.get('/', headers)
  expect(await site.cache.audit('/?utm_source=mail')).toEqual({ audited: 3, drifts: [], skipped: [] })
})

test.each([
  [{ status: 404, body: 'gone' }, 'stale', /^-status 200\n\+status 404/],
  [{ headers: { 'content-language': 'de' }, body: 'page' }, 'stale', /\+content-language: de/],
  [{ headers: { 'x-rendered-by': 'b' }, body: 'page' }, undefined],
  [{ status: 429, body: 'later' }, undefined],
])('a page that now answers %j is %s', async (reply, kind, excerpt) => {
  const site = await auditedSite(express, { routes: { '/': ({ count }) => (count === 1 ? 'page' : reply) } })
  await site.get('/')
  const { drifts } = await site.cache.audit('/')
  expect(drifts).toMatchObject(kind ? [{ kind, excerpt: expect.stringMatching(excerpt) }] : [])
})

test('says why it skips a URL, stops when told, and refuses bad options', async () => {
  const site = await auditedSite(express, {
    options: { user: (req) => req.headers['x-user'] },
    routes: {
      '/': ({ count }) => ({ body: 'page', headers: count > 1 ? { 'set-cookie': 'a=1' } : {} }),
      '/me': () => 'me',
    },
  })
  await site.get('/')
  await site.get('/me', { 'x-user': '7' })
  await site.cache.put('/put', 'by hand')
  const { audited, skipped } = await site.cache.audit(['nonsense', '/', '/me', '/put', 'http://other.test/x'])
  expect([audited, site.renders('/me'), skipped[1].reason]).toEqual([0, 1, 'set-cookie'])
  const messages = [/starts with '\/'/, /could not be compared/, /credentials/, /by hand/, /No fresh page/]
  expect(skipped.map(({ message }) => message)).toEqual(messages.map((why) => expect.stringMatching(why)))

  const stop = new AbortController()
  const stopped = await site.cache.audit({ urls: ['/x', '/y'], signal: stop.signal, onProgress: () => stop.abort() })
  expect(stopped.skipped).toHaveLength(1)
  await expect(site.cache.audit()).rejects.toThrow('needs "urls" or "sitemap"')
  await expect(site.cache.audit({ url: '/' })).rejects.toThrow("has no option 'url'")
})

test('the metrics count drifts by kind', async () => {
  let price = 3
  const site = await startAdmin(express, { routes: { '/tea': [() => `Tea: ${price}`] } })
  await site.visit('/tea')
  price = 4
  await site.cache.audit('/tea')
  const { text } = await site.get('/_cache/metrics', signedIn)
  expect(text.match(/(?<=^pagekeep_drifts_total).*/gm)).toEqual([
    '{kind="stale"} 1',
    '{kind="input"} 0',
    '{kind="volatile"} 0',
  ])
})

describe('an excerpt', () => {
  const excerpt = (stored, rendered, headers = {}) => {
    const [old, now] = [stored, rendered].map((body) => ({ head: '', body: Buffer.from(body) }))
    return excerptOf(old, now, valuesOf([{ headers, connection: {} }]))
  }

  test('has a line on either side', () => {
    expect(excerpt('a\nb\nc\nd\ne', 'a\nb\nC\nd\ne')).toBe(' b\n-c\n+C\n d')
  })

  test('is a short piece of one long line', () => {
    const json = (price) => JSON.stringify({ before: 'x'.repeat(1e5), price, after: 'y'.repeat(1e5) })
    expect(excerpt(json(3), json(4))).toMatch(
      /^-…x{50}","price":3,"after":"y{89}…\n\+…x{50}","price":4,"after":"y{89}…$/,
    )
  })

  test.each([
    ['Agent "7" <a/b>', 'Agent &#34;7&#34; &lt;a&#x2F;b&gt;'],
    ['Agent "7" <a/b>', 'Agent \\"7\\" \\u003ca\\/b>'],
    ['Agent "7" <a/b>', 'Agent%20%227%22%20%3Ca%2Fb%3E'],
    ['lang=nl; plan=pro', 'PRO'],
    ['secret'.repeat(150), 'secret'.repeat(150)],
  ])('hides a header value, and that of the visitor before it (%#)', (value, shown) => {
    const text = excerpt('<p>earlier visitor</p>', `<p>${shown}</p>`, { 'x-own': value })
    expect(text).toMatch(/^-<p>\*+<\/p>\n\+<p>\*+(<\/p>|…)$/)
  })

  test('holds no control characters and no binary', () => {
    expect(excerpt('a\x1b[1m', 'b')).toBe('-a\ufffd[1m\n+b')
    expect(excerpt([0, 255, 1], [0, 255, 2, 3])).toBe('-3 bytes\n+4 bytes, which differ from byte 2')
  })
})
