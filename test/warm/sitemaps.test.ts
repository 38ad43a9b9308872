import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { listen } from '../support/http.ts'
import { testCache } from '../support/site.ts'

const urlset = (...urls) =>
  `<?xml version="1.0"?><urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">${urls.map((url) => `<url><loc>${url}</loc></url>`).join('\n')}</urlset>`
const index = (...urls) =>
  `<sitemapindex>${urls.map((url) => `<sitemap><loc>${url}</loc></sitemap>`).join('')}</sitemapindex>`

/** Serves these files, and a cached page at any other path that does not end in .xml. */
async function warmFrom(filesFor, options) {
  const { cache } = testCache()
  const site = await listen(
    cache.wrap((req, res) => {
      const file = filesFor(site.origin)[req.url]
      if (file === undefined) res.writeHead(req.url.endsWith('.xml') ? 404 : 200, { 'content-type': 'text/html' })
      res.end(file ?? 'page')
    }),
  )
  const { results } = await cache.warm({ sitemap: `${site.origin}/map.xml`, ...options })
  return results.map(({ url, outcome, message }) => (outcome === 'stored' ? url : message))
}

test.each([
  ['plain', (origin) => urlset(`${origin}/a`, `\n  ${origin}/b\n`), ['/a', '/b']],
  [
    'entities and CDATA',
    (origin) => urlset(`${origin}/a?x=1&amp;y=&#50;`, `<![CDATA[${origin}/b?x&y]]>`),
    ['/a?x=1&y=2', '/b?x&y'],
  ],
  [
    'namespaces and extensions',
    (origin) =>
      `<s:urlset xmlns:s="a" xmlns:i="b"><!-- <s:loc>/no</s:loc> --><s:url><i:loc>/no</i:loc><s:loc>${origin}/a</s:loc><i:image><i:loc>/no.png</i:loc></i:image></s:url></s:urlset>`,
    ['/a'],
  ],
  ['gzip', () => gzipSync(urlset('/a')), ['/a']],
  ['gzip twice', () => gzipSync(gzipSync(urlset('/a'))), ['/a']],
  ['a byte order mark and a blank line', () => `\uFEFF\r\n${urlset('/a')}`, ['/a']],
  ['UTF-16', () => Buffer.from(`\uFEFF${urlset('/é')}`, 'utf16le'), ['/%C3%A9']],
  [
    'a declared code page',
    () => Buffer.from(urlset('/é').replace('?>', ' encoding="ISO-8859-1"?>'), 'latin1'),
    ['/%C3%A9'],
  ],
  ['text', (origin) => `${origin}/a\n${origin}/b\n`, ['/a', '/b']],
])('reads %s', async (_name, file, urls) => {
  expect(await warmFrom((origin) => ({ '/map.xml': file(origin) }))).toEqual(urls)
})

test('an index is followed once, and a sitemap that fails spoils only itself', async () => {
  const files = {
    '/map.xml': index('/1.xml', '/gone.xml', '/map.xml', '/2.xml'),
    '/1.xml': urlset('/a'),
    '/2.xml': urlset('/a', '/b'),
  }

  expect(await warmFrom(() => files)).toEqual(['/a', 'the sitemap /gone.xml answered 404', '/b'])
  expect(await warmFrom(() => files, { limit: 1 })).toEqual(['/a'])
})

test('entries on another origin are not requested', async () => {
  const seen = []
  const other = await listen((req, res) => res.end(String(seen.push(req.url))))
  const found = await warmFrom(() => ({
    '/map.xml': index(`${other.origin}/1.xml`, '/2.xml'),
    '/2.xml': urlset(`${other.origin}/a`),
  }))

  expect(found).toEqual(Array(2).fill(expect.stringContaining('is not the origin being warmed')))
  expect(seen).toEqual([])
})

test('indexes nest only so deep', async () => {
  const files = {
    '/map.xml': index('/2.xml'),
    '/2.xml': index('/3.xml'),
    '/3.xml': index('/4.xml'),
    '/4.xml': urlset('/a'),
  }

  expect(await warmFrom(() => files)).toEqual(['sitemaps nest more than 3 deep'])
})

test.each([
  ['a missing one', () => undefined, 'answered 404'],
  ['a web page', () => '<!doctype html><html></html>', 'is not a sitemap'],
  ['a bare ampersand', () => urlset('/a', '/b?x&y=1'), 'line 2 of the sitemap /map.xml is not well-formed'],
  ['a cut one', () => urlset('/a').slice(0, -9), 'not well-formed'],
  [
    "a DTD's entity",
    () => '<!DOCTYPE u [<!ENTITY a "/a">]><urlset><url><loc>&a;</loc></url></urlset>',
    'not well-formed',
  ],
  ['damaged gzip', () => gzipSync(urlset('/a')).subarray(0, 30), 'damaged gzip'],
  ['a large one', () => Buffer.alloc(51 * 2 ** 20, ' '), 'larger than 50 MB'],
  ['one that unpacks too large', () => gzipSync(Buffer.alloc(51 * 2 ** 20, ' '), { level: 1 }), 'larger than 50 MB'],
])('%s is refused', async (_name, file, message) => {
  await expect(warmFrom(() => ({ '/map.xml': file() }))).rejects.toThrow(message)
})

test('follows the Sitemap lines of a robots.txt, on its own origin only', async () => {
  const robots = (origin) =>
    `\uFEFFUser-agent: *\r\nDisallow:/admin\r\n# Sitemap: /old.xml\r\nSitemap: ${origin}/one.xml # posts\r\n sitemap:/index.xml\r\nSITEMAP : ${origin.replace('http:', 'https:')}/other.xml`
  const files = { '/one.xml': urlset('/a'), '/index.xml': index('/two.xml'), '/two.xml': urlset('/b') }

  expect(await warmFrom((origin) => ({ '/map.xml': robots(origin), ...files }))).toEqual([
    '/a',
    '/b',
    expect.stringContaining('is not the origin being warmed'),
  ])
})

test('says that a robots.txt names no sitemap, and reads a list with such a title as a list', async () => {
  await expect(warmFrom(() => ({ '/map.xml': 'User-agent: *\nDisallow: /a' }))).rejects.toThrow('no "Sitemap:" line')
  expect(await warmFrom(() => ({ '/map.xml': 'Sitemap: top pages\n/a' }))).toEqual(['/a'])
})
