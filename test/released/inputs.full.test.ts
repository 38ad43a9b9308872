import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest'
import { bothWays, lacksHistory, releasesWith, releasesWithout } from './build.js'
import { expectHit, startProcess, stores, useSites } from './processes.ts'

const skip = lacksHistory()
const redis = stores.find(({ name }) => name === 'Redis')
const visitor = (layout, language = 'en') => ({ 'x-layout': layout, 'accept-language': language })

describe.skipIf(skip || redis.skip).each(releasesWithout('inputs'))('on Redis, $name knows no inputs', (release) => {
  let store
  let released
  let today
  let later
  beforeAll(async () => {
    store = await redis.start()
    ;[released, today, later] = await Promise.all(
      [release.name, 'today', 'today'].map((name) => startProcess(name, store.backing)),
    )
  })
  afterEach(async () => {
    for (const site of [released, today, later]) expect(await site.ask('errors')).toEqual([])
  })
  afterAll(async () => {
    await Promise.all([released, today, later].map((site) => site?.stop()))
    await store?.stop()
  })

  test.each([
    ['sent', { 'x-layout': 'phone' }],
    ['absent', {}],
  ])('it misses a page whose input was %s, even for the same request', async (name, headers) => {
    const path = `/inputs/${name}`
    const { text } = await today.render(path, headers)
    expect(await later.get(path, headers)).toMatchObject({ outcome: 'hit', text })

    expect((await released.render(path, headers)).text).toContain(release.name)
  })

  test('it lists and forgets such pages', async () => {
    const path = '/inputs/listed'
    for (const layout of ['phone', 'desk']) await today.render(path, visitor(layout))

    expect((await released.ask('entries')).filter(({ url }) => url === path)).toHaveLength(2)
    await released.cache('forget', path)

    for (const layout of ['phone', 'desk']) await today.render(path, visitor(layout))
  })

  test("each build goes on from the other's index", async () => {
    const path = '/inputs/index?vary=1'

    const french = await released.render(path, visitor('desk', 'fr'))
    const phone = await today.render(path, visitor('phone'))
    const desk = await today.render(path, visitor('desk'))
    await expectHit(later, [path, visitor('desk', 'fr')], french)
    await expectHit(later, [path, visitor('phone')], phone)
    await expectHit(later, [path, visitor('desk')], desk)

    // The release begins the index afresh when a page varies on other fields.
    const german = await released.render(path, visitor('desk', 'de'))
    await expectHit(released, [path, visitor('desk', 'fr')], french)
    await expectHit(later, [path, visitor('desk', 'de')], german)
    const watch = await later.render(path, visitor('watch'))
    await expectHit(today, [path, visitor('watch')], watch)
    await expectHit(today, [path, visitor('phone')], phone)
    await expectHit(today, [path, visitor('desk', 'de')], german)
  })

  test('a page that it stores knows no inputs, until it is forgotten', async () => {
    const path = '/inputs/old'
    const { text } = await released.render(path, visitor('phone'))
    expect(await today.get(path, visitor('desk'))).toMatchObject({ outcome: 'hit', text })

    await today.cache('forget', path)

    for (const layout of ['desk', 'phone']) expect((await today.render(path, visitor(layout))).text).toContain(layout)
  })
})

/** For each kind of input: two requests that differ in it, and one that is spelled otherwise but answers as the first. */
const inputs = [
  {
    kind: 'header',
    one: ['', { 'x-layout': 'phone' }],
    other: ['', {}],
    alike: ['', { 'x-layout': 'phone', 'x-unread': '1' }],
  },
  {
    kind: 'language',
    one: ['', { 'accept-language': 'de' }],
    other: ['', { 'accept-language': 'en' }],
    alike: ['', { 'accept-language': 'de-DE,de;q=0.9' }],
  },
  {
    kind: 'type',
    one: ['', { accept: 'application/json' }],
    other: ['', { accept: 'text/html' }],
    alike: ['', { accept: 'application/*' }],
  },
  {
    kind: 'cookie',
    one: ['', { cookie: '_ga=1' }],
    other: ['', { cookie: '_ga=2' }],
    alike: ['', { cookie: '_gid=9; _ga=1' }],
  },
  { kind: 'query', one: ['?utm_source=a'], other: ['?utm_source=b'], alike: ['?utm_medium=c&utm_source=a'] },
  {
    kind: 'above',
    one: ['', { 'x-chosen': 'de' }],
    other: ['', { 'x-chosen': 'en' }],
    alike: ['', { 'x-chosen': 'de', 'x-unread': '1' }],
  },
]

for (const row of stores) {
  describe.skipIf(skip || row.skip).each(releasesWith('inputs'))(
    `today and $name on one ${row.name} store`,
    (release) => {
      const sites = useSites(row, release)

      test("a tenant never gets the release's page, and the release forgets each tenant's", async () => {
        const [released, path] = [sites[release.name], '/reading/header/tenants']
        const tenants = ['a', 'b'].map((tenant) => [path, { 'x-tenant-id': tenant }])
        await expectHit(sites.today, [path, {}], await released.render(path, {}))
        for (const request of tenants) await expectHit(sites.today, request, await sites.today.render(...request))

        await released.cache('forget', path)

        for (const request of tenants) await sites.today.render(...request)
      })

      describe.each(bothWays([release]))('from %s to %s', (from, to) => {
        test.each(inputs)(
          'the variants of a $kind input are shared, kept apart and forgotten',
          async ({ kind, ...requests }) => {
            const [first, second] = [sites[from], sites[to]]
            const path = `/reading/${kind}/${from}`
            const [one, other, alike] = [requests.one, requests.other, requests.alike].map(([query, headers]) => [
              path + query,
              headers,
            ])

            const onePage = await first.render(...one)
            await expectHit(second, alike, onePage)
            const otherPage = await second.render(...other)
            for (const site of [first, second]) {
              await expectHit(site, one, onePage)
              await expectHit(site, other, otherPage)
            }

            await first.cache('forget', path)

            for (const request of [one, other]) await second.render(...request)
          },
        )

        test("a fragment's variants are shared, and pass their input to the other's page", async () => {
          const [first, second] = [sites[from], sites[to]]
          const pathOf = (page) => `/reading-fragment/${from}/${page}`
          const fragmentIn = ({ text }) => /\[.*\]/.exec(text)[0]
          const phone = await first.render(pathOf(1), visitor('phone'))

          expect(fragmentIn(await second.render(pathOf(2), visitor('phone')))).toBe(fragmentIn(phone))
          const desk = await second.render(pathOf(2), visitor('desk'))
          expect(fragmentIn(desk)).toMatch(new RegExp(`${to} .* desk`))
          expect(fragmentIn(await first.render(pathOf(1), visitor('desk')))).toBe(fragmentIn(desk))
        })
      })
    },
  )
}
