import { describe, expect, test } from 'vitest'
import { cacheContext } from '../../src/index.ts'
import { expressVersions, sizedFrameworks } from '../support/site.ts'
import { stores, useBackings } from '../support/stores.ts'
import { nextEvent } from '../support/time.ts'
import { auditedSite, byDevice } from './sites.ts'

const express = expressVersions.at(-1)
const host = { host: 'shop.test', 'x-forwarded-proto': 'https' }

/** A response leaves before a shared store has its page. */
const fill = (site) => Promise.all([nextEvent(site.cache, 'store'), site.get('/', host)])

for (const row of stores.filter(({ name }) => name !== 'Redis Cluster')) {
  describe.skipIf(row.skip)(row.name, () => {
    const newBacking = useBackings(row)
    const startTwo = async (framework, setup, options) => {
      const backing = newBacking()
      const start = () => auditedSite(framework, { ...setup, options: { ...options, store: backing.open() } })
      return [await start(), await start()]
    }

    test.each(sizedFrameworks)("drops another process's page with its stale fragment, on $name", async (framework) => {
      let price = 3
      const page = async () =>
        `${await cacheContext().fragment('menu', () => '<nav>Menu</nav>')}<h1>Tea</h1>${await cacheContext().fragment('price', () => `costs ${price}`)}`
      const [here, there] = await startTwo(framework, { routes: { '/': page } })
      await fill(there)
      expect((await here.cache.audit('/')).skipped).toMatchObject([{ message: expect.stringMatching('no way into') }])
      await here.request('/elsewhere', { method: 'OPTIONS' })
      expect(await here.cache.audit('https://shop.test/')).toEqual({ audited: 1, drifts: [], skipped: [] })
      price = 30
      expect((await here.cache.audit('/')).drifts).toMatchObject([{ kind: 'stale' }])
      expect(await there.cache.hasFragment('menu')).toBe(true)
      expect((await there.get('/', host)).text).toMatch(/costs 30$/)
    })

    test('has a way in from the start under wrap', async () => {
      const [here, there] = await startTwo(express, { wrap: true })
      await fill(there)
      expect((await here.cache.audit('/')).audited).toBe(1)
    })

    test('an input that one process found holds in the next one to render', async () => {
      const [here, there] = await startTwo(express, byDevice(express), { audit: 1 })
      const phone = { ...host, 'x-device': 'phone' }
      await fill(here)
      await here.get('/', phone)
      await here.settled()
      expect(here.drifts).toMatchObject([{ kind: 'input', input: 'x-device' }])
      expect((await there.get('/', host)).text).toBe('<p>wide</p>')
      const stored = nextEvent(there.cache, 'store', () => there.events.store.length === 2)
      expect((await there.get('/', phone)).text).toBe('<p>narrow</p>')
      await stored
      expect(await here.get('/', phone)).toMatchObject({ outcome: 'hit', text: '<p>narrow</p>' })
      await here.settled()
    })
  })
}

test('a clock that shows whole seconds is volatile', async () => {
  const now = (count) => new Date(Date.now() - (count === 1 ? 5000 : 0)).toUTCString()
  const site = await auditedSite(express, { routes: { '/': ({ count }) => now(count) } })
  await site.get('/')
  expect((await site.cache.audit('/')).drifts).toMatchObject([{ kind: 'volatile' }])
})
