import { expect, test } from 'vitest'
import { createStore } from '../../src/index.ts'
import { MemoryLedger } from '../../src/stores/memory/ledger.ts'
import { mapDriver } from '../support/map-driver.ts'
import { frameworks, startSite } from '../support/site.ts'

test("a shared store from an earlier release's copy, which has no isShared, gets pages that depend on their code", async () => {
  const { isShared: _, ...store } = createStore(mapDriver(new Map(), new MemoryLedger()))
  const site = await startSite(
    frameworks.find(({ name }) => name === 'Express 5'),
    { options: { store } },
  )
  await expect.poll(async () => (await site.get('/')).outcome).toBe('hit')

  const [page] = (await store.scan().next()).value
  expect(page.files.some(({ code }) => code)).toBe(true)
})
