import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect, onTestFinished, test, vi } from 'vitest'
import { createStore } from '../../src/index.ts'
import { MemoryLedger } from '../../src/stores/memory/ledger.ts'
import { madeUpSource } from '../support/made-up-source.ts'
import { mapDriver } from '../support/map-driver.ts'
import { frameworks, startSite } from '../support/site.ts'
import { barrier } from '../support/time.ts'
import { watchWarnings } from '../support/warnings.ts'

const turns = async () => {
  for (let turn = 0; turn < 5; turn++) await nextTurn()
}

/** A site on which each call of the `slow` part, the store's `record` or the CDN's `purge`, waits at `gate`. */
async function startSlow(slow, storeOptions) {
  let now = performance.now()
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now)
  onTestFinished(() => clock.mockRestore())
  const warned = watchWarnings()
  const driver = mapDriver(new Map(), new MemoryLedger())
  const gates = {}
  const record = async (change) => {
    await gates.store?.wait()
    return driver.record(change)
  }
  const options = {
    store: createStore({ ...driver, record }, { timeout: '20s', ...storeOptions }),
    cdn: slow === 'CDN' ? { purge: () => gates.CDN?.wait() } : undefined,
    invalidateOnWrite: false,
    warnings: true,
  }
  const returned = barrier()
  const routes = {
    'GET /': () => `posts ${source.read('posts')}`,
    'POST /': async () => {
      await source.write('posts')
      returned.open()
      return 'saved'
    },
  }
  const site = await startSite(frameworks[1], { options, routes })
  const source = madeUpSource(site.cache)
  const close = (part = slow) => {
    gates[part] = barrier()
    return gates[part]
  }

  /** Whether a write's result waits for a part that takes this long. */
  async function isHeld(takesMs, part = slow) {
    const gate = close(part)
    let hasReturned = false
    const written = source.write('other').then(() => (hasReturned = true))
    await turns()
    const wasHeld = !hasReturned
    now += takesMs
    gate.open()
    await written
    await turns()
    return wasHeld
  }
  async function heldOf(count, takesMs, pauseMs = 0) {
    const held = []
    for (let each = 0; each < count; each++) {
      held.push(await isHeld(takesMs))
      now += pauseMs
    }
    return held
  }
  const warnings = () => warned('PAGEKEEP_SLOW_WRITES')
  return { ...site, source, returned, close, isHeld, heldOf, warnings, pause: (ms) => (now += ms) }
}

test.each([
  ['a quick store, however many writes follow each other', 300, 4, 0],
  ['a slow store, while writes are few', 20, 150, 850],
  ['one write that takes very long', 2, 10_000, 0],
])('results wait for %s', async (_, count, takesMs, pauseMs) => {
  const site = await startSlow('store')
  expect(await site.heldOf(count, takesMs, pauseMs)).not.toContain(false)
  expect([site.warnings(), site.events.error]).toEqual([[], []])
})

test('results stop waiting for a slow store when one connection is kept busy, and wait again after a pause', async () => {
  const site = await startSlow('store')
  expect(await site.heldOf(7, 150)).toEqual([true, true, true, true, false, false, false])
  expect(site.warnings()).toEqual([expect.stringContaining('faster than the store')])
  expect(site.events.error.map(({ message }) => message)).toEqual([
    'pagekeep: the map store failed: it is too slow for writes to wait for, so their responses wait instead',
  ])
  site.pause(2001)
  expect(await site.isHeld(150)).toBe(true)
})

test('past a slow CDN, results still wait for the store', async () => {
  const site = await startSlow('CDN')
  expect((await site.heldOf(7, 120)).slice(-3)).toEqual([true, false, false])
  expect(site.warnings()).toEqual([expect.stringContaining('faster than the CDN')])
  expect(await site.isHeld(1, 'store')).toBe(true)
  expect(site.events.error).toEqual([])
})

test.each([{}, { maxLag: '1h' }])("the writer's response and later visitors wait instead, with %o", async (options) => {
  const site = await startSlow('store', options)
  await site.heldOf(5, 150)
  await site.get('/')
  expect(await site.get('/')).toMatchObject({ outcome: 'hit', text: 'posts 0' })

  const gate = site.close()
  const saved = site.request('/', { method: 'POST' })
  await site.returned.wait()
  const arrived = new Promise((resolve) => site.server.once('request', resolve))
  const page = site.get('/')
  await arrived
  expect(await Promise.race([saved, page, turns().then(turns)])).toBeUndefined()
  gate.open()
  expect([(await saved).text, (await page).text]).toEqual(['saved', 'posts 1'])
})
