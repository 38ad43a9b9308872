import { describe, expect, test } from 'vitest'
import { bothWays, lacksHistory, releases } from './build.js'
import { expectHit, HOST, stores, useSites } from './processes.ts'

const skip = lacksHistory()

const calling =
  (...args) =>
  (site) =>
    site.cache(...args)
const tagged = (path, tags) => [path, { 'x-tags': tags }]
const byHeader = (name, gone, kept) => ({ gone: ['/a', { [name]: gone }], kept: ['/a', { [name]: kept }] })
const paths = { gone: ['/a'], kept: ['/b'] }
const posts = { gone: tagged('/a', 'posts:7'), kept: tagged('/b', 'posts:8') }
const fragments = { gone: ['/fragments/a/1'], kept: ['/fragments/b/1'] }

/** Each purge must reach the request `gone`, and spare the request `kept`. */
const purges = [
  { name: 'forget by path', purge: calling('forget', '/A/'), ...paths },
  { name: 'forget by query', purge: calling('forget', '/a?y=2&x=1'), gone: ['/a?x=1&y=2'], kept: ['/a?x=2'] },
  { name: 'forget by URL', purge: calling('forget', `http://${HOST}/a`), ...byHeader('host', HOST, 'other.test') },
  { name: 'forget by prefix', purge: calling('forget', '/a/*'), gone: ['/a/b/c'], kept: ['/ab'] },
  { name: 'a tag', purge: calling('clear', { tags: ['posts:7'] }), ...posts },
  { name: 'a namespace', purge: calling('clear', ['posts:*']), ...posts, kept: tagged('/b', 'pages:7') },
  { name: 'invalidate', purge: calling('invalidate', 'posts:7'), ...posts, gone: tagged('/a', 'posts') },
  {
    name: 'all of several tags',
    purge: calling('clear', { tags: ['x', 'y'], match: 'all' }),
    gone: tagged('/a', 'x y'),
    kept: tagged('/b', 'x'),
  },
  { name: 'a selector of tags', purge: calling('forget', { urls: '/*', method: 'GET', tags: 'posts:7' }), ...posts },
  { name: 'a selector of a query', purge: calling('forget', { query: { x: 1 } }), gone: ['/a?x=1'], kept: ['/a?x=2'] },
  { name: 'a selector of a user', purge: calling('forget', { user: 7 }), ...byHeader('x-user', '7', '8') },
  { name: 'a selector of a suffix', purge: calling('forget', { suffix: 'tv' }), ...byHeader('x-device', 'tv', 'pc') },
  {
    name: 'a selector of a header',
    purge: calling('forget', { urls: '/a', headers: { 'accept-language': 'en' } }),
    ...byHeader('accept-language', 'en', 'fr'),
  },
  {
    name: 'a selector of a cookie',
    purge: calling('forget', { cookies: { theme: 'dark' } }),
    ...byHeader('cookie', 'theme=dark', 'theme=light'),
  },
  { name: 'a soft tag', purge: calling('clear', { tags: ['posts:7'], soft: true }), ...posts, soft: true },
  { name: 'a soft path', purge: calling('forget', { urls: '/a', soft: true }), ...paths, soft: true },
  {
    name: 'a soft selector',
    purge: calling('forget', { urls: '/*', tags: 'posts:7', soft: true }),
    ...posts,
    soft: true,
  },
  { name: 'a soft clear', purge: (site) => site.ask('clear', { soft: true }), gone: ['/a'], soft: true },
  { name: 'clear', purge: (site) => site.ask('clear'), gone: ['/a'] },
  { name: "a visitor's POST", purge: (site) => site.request('/a', { method: 'POST' }), ...paths },
  { name: 'forgetFragment', purge: calling('forgetFragment', 'a'), ...fragments },
  { name: "a fragment's tag", purge: calling('clear', ['part:a']), ...fragments },
]

for (const row of stores) {
  describe.skipIf(skip || row.skip).each(releases)(`today and $name on one ${row.name} store`, (release) => {
    const sites = useSites(row, release)

    async function reset() {
      for (const site of Object.values(sites)) {
        await site.cache('forget', { urls: '/*' })
        await site.cache('clear', ['part:a', 'part:b'])
      }
    }

    describe.each(bothWays([release]))('from %s to %s', (from, to) => {
      test.each(purges)('$name', async ({ purge, gone, kept, soft }) => {
        const [purger, other] = [sites[from], sites[to]]
        // Whichever build stored the page, the other is the first to look at it after the purge.
        for (const [author, reader] of [
          [purger, other],
          [other, purger],
        ]) {
          await reset()
          const old = await author.render(...gone)
          const spared = kept && (await author.render(...kept))
          // Each process now has a copy of its own, which only the ledger can end.
          for (const site of [reader, author]) await expectHit(site, gone, old)

          await purge(purger)

          let fresh
          if (soft) {
            const before = await reader.ask('stores')
            expect(await reader.get(...gone)).toMatchObject({ reason: 'stale-while-revalidate', text: old.text })
            await expect.poll(() => reader.ask('stores')).toBeGreaterThan(before)
            fresh = await reader.get(...gone)
          } else fresh = await reader.render(...gone)
          expect(fresh.text).toContain(reader.name)
          expect(fresh.text).not.toContain(author.name)
          await expectHit(author, gone, fresh)
          if (kept) for (const site of [reader, author]) await expectHit(site, kept, spared)
        }
      })

      test('a page that is put replaces the one that the other holds', async () => {
        await reset()
        await expectHit(sites[to], ['/a'], await sites[to].render('/a'))

        await sites[from].cache('put', '/a', 'By hand')

        await expectHit(sites[to], ['/a'], { text: 'By hand' })
      })
    })
  })
}
