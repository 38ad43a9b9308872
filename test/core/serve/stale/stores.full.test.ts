import { describe, expect, test } from 'vitest'
import { frameworks } from '../../../support/site.ts'
import { stores, useBackings } from '../../../support/stores.ts'
import { failures, fresh, rendered, rescued, stale, staleSite, TTL, WINDOW } from './site.ts'

for (const row of stores) {
  describe.skipIf(row.skip)(row.name, () => {
    const newBacking = useBackings(row)

    describe.each([
      { ...frameworks[1], copies: {} },
      { ...frameworks[3], copies: { local: false } },
    ])('$name', (framework) => {
      async function filled(options) {
        const site = await staleSite(framework, { store: newBacking().open(framework.copies), ...options })
        await site.fill()
        return site
      }

      test.each([
        ['expiry', (site) => site.clock.advance(TTL)],
        ['a soft forget', (site) => site.cache.forget({ urls: '/', soft: true })],
        ['a soft clear()', (site) => site.cache.clear({ soft: true })],
      ])('after %s a crowd gets the old page, and one render replaces it', async (_name, outdate) => {
        const site = await filled({ staleWhileRevalidate: WINDOW })
        const gate = site.hold()
        await outdate(site)
        const crowd = await Promise.all(Array.from({ length: 5 }, () => site.get('/')))
        expect(crowd).toMatchObject(Array(5).fill(stale()))
        gate.open()
        await site.reaches(fresh(2))
        expect([site.renders(), site.events.error]).toEqual([2, []])
      })

      test('a 404 in the background drops the old page', async () => {
        const site = await filled({ staleWhileRevalidate: WINDOW })
        site.later = () => ({ status: 404 })
        site.clock.advance(TTL)
        expect(await site.get('/')).toMatchObject(stale())
        await site.reaches({ status: 404 })
      })

      test.each(Object.entries(failures))(
        '%s is replaced, unless an invalidation overtakes it',
        async (_name, fail) => {
          const site = await filled({ staleIfError: WINDOW })
          site.later = fail
          site.clock.advance(TTL)
          expect(await site.get('/')).toMatchObject(rescued())
          site.later = () => site.cache.clear(['news']).then(fail)
          expect((await site.get('/')).status).toBeGreaterThanOrEqual(500)
        },
      )

      test.each([{ tags: ['news'] }, {}])('a soft clear of %j revives nothing', async (what) => {
        const site = await filled({ staleWhileRevalidate: WINDOW })
        await site.cache.clear(what)
        await site.cache.clear({ ...what, soft: true })
        expect(await site.get('/')).toMatchObject(rendered(2))
      })

      test.runIf(row.shared)('two caches on one store share the old page and one render', async () => {
        const backing = newBacking()
        const start = () => staleSite(framework, { store: backing.open(framework.copies), maxWait: '20s' })
        const [here, there] = [await start(), await start()]
        const headers = { host: 'shop.test' }
        await here.fill(headers)
        const gate = here.hold()
        await there.cache.clear({ soft: true })
        expect(await here.get('/', headers)).toMatchObject(stale())
        await gate.reached
        expect(await there.get('/', headers)).toMatchObject(stale())
        gate.open()
        await here.reaches(fresh(2), headers)
        await there.reaches(fresh(2), headers)
        expect(there.renders()).toBe(0)
      })
    })
  })
}
