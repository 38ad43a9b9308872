import { execFile } from 'node:child_process'
import { setImmediate } from 'node:timers/promises'
import { promisify } from 'node:util'
import { describe, expect, test, vi } from 'vitest'
import { createStore, memoryStore } from '../../src/index.ts'
import { MemoryLedger } from '../../src/stores/memory/ledger.ts'
import { storeContract } from '../../src/tools/testing/index.ts'
import { mapDriver } from '../support/map-driver.ts'
import { stores, useBackings } from '../support/stores.ts'

for (const row of stores) {
  describe.skipIf(row.skip)(row.name, () => storeContract({ test, create: useBackings(row) }))
}

/** `fault` gets the sound driver and what its instances share, and gives the methods to replace. */
function mapBacking(fault = () => ({})) {
  const shared = { values: new Map(), ledger: new MemoryLedger() }
  return {
    open() {
      const driver = mapDriver(shared.values, shared.ledger)
      return createStore({ ...driver, ...fault(driver, shared) }, { timeout: '20s' })
    },
  }
}

function runOne(title, create) {
  const found = []
  storeContract({ test: (name, run) => name.includes(title) && found.push(run), create })
  expect(found).toHaveLength(1)
  return found[0]()
}

describe('a driver on a Map', () => storeContract({ test, create: () => mapBacking() }))

describe('a driver that can be opened only once', () => {
  function create() {
    const store = createStore(mapDriver(new Map(), new MemoryLedger()), { timeout: '20s', local: false })
    return { open: () => store }
  }
  storeContract({ test, create })
})

const setting = (change) => (driver) => ({ set: (key, ...rest) => driver.set(key, ...change(...rest)) })
const recording = (change) => (driver) => ({ record: (given) => driver.record({ ...given, ...change(given) }) })
const reading = (change) => (driver) => ({
  read: (...args) => driver.read(...args).then((view) => ({ ...view, ...change(view) })),
})
const scanning = (change) => (driver) => ({
  async *scan() {
    for await (const values of driver.scan()) yield change(values)
  },
})

function cachingHead(driver) {
  let head
  return { head: () => (head ??= driver.head()) }
}

/** Reads, waits and writes: of the changes that overlap, only the last stays. */
function racing(driver, shared) {
  return {
    async record(change) {
      shared.latest = change
      await setImmediate()
      if (shared.latest === change) await driver.record(change)
    },
  }
}

const faults = [
  ['deletes nothing', 'deleting removes', () => ({ delete: async () => {} })],
  ['takes milliseconds for seconds', 'lasts for its lifetime', setting((value, ttl) => [value, ttl * 1000])],
  ['overflows on a long lifetime', 'lasts for its lifetime', setting((value, ttl) => [value, ttl < 2 ** 31 ? ttl : 1])],
  ['scans one batch only', 'a scan gives', scanning((values) => values.slice(0, 500))],
  ['cuts summaries short', 'a scan gives', scanning((values) => values.map((value) => value.subarray(0, 4096)))],
  ['folds case', 'compared exactly', recording(({ names }) => ({ names: names.map((name) => name.toLowerCase()) }))],
  ['sorts its answers', 'in the order asked', reading(({ revisions }) => ({ revisions: revisions.toSorted() }))],
  ['ignores slots', 'in the order asked', recording(() => ({ slots: [] }))],
  ['ignores selectors', 'a compound selector', recording(() => ({ selectors: [] }))],
  ['ignores `since`', 'selectors after', (driver) => ({ read: (names) => driver.read(names, 0) })],
  ['ignores a reset', 'a reset starts', recording(() => ({ reset: false }))],
  ['drops names without a floor', 'too many names', reading(() => ({ floor: 0 }))],
  ['drops selectors without a floor', 'too many selectors', reading(() => ({ floor: 0 }))],
  [
    'keeps slots as names',
    'too many names',
    recording(({ names = [], slots = [] }) => ({ names: [...names, ...slots], slots: [] })),
  ],
  ['caches the head', 'clearing a tag', cachingHead],
  ['has a ledger for each instance', 'one ledger', (_, { values }) => mapDriver(values, new MemoryLedger())],
  ['keeps pages to one instance', 'every byte', (_, { ledger }) => mapDriver(new Map(), ledger)],
  ['does not record atomically', 'no change is lost', racing],
  ['empties the backing on close', 'closing one', (_, { values }) => ({ close: async () => values.clear() })],
]

describe('the contract', () => {
  test.each(faults)('fails a driver that %s', async (_, title, fault) => {
    await expect(runOne(title, () => mapBacking(fault))).rejects.toMatchObject({ code: 'ERR_ASSERTION' })
  })

  test('fails a driver that keeps bytes as text', async () => {
    const fault = setting((value, ttl) => [Buffer.from(String(value)), ttl])
    await expect(runOne('every byte', () => mapBacking(fault))).rejects.toThrow('the map store failed')
  })

  test("fails with the driver's own error, and still closes the stores and then the backing", async () => {
    const closed = []
    const fault = () => ({ get: () => Promise.reject(new Error('no table')), close: async () => closed.push('store') })
    const create = () => ({ ...mapBacking(fault), close: () => closed.push('backing') })
    await expect(runOne('every byte', create)).rejects.toThrow('no table')
    expect(closed).toEqual(['store', 'store', 'backing'])
  })

  test('names what is wrong with its options', async () => {
    expect(() => storeContract({ create: vi.fn() })).toThrow('option "test" of storeContract() takes a function')
    expect(() => storeContract({ test: vi.fn() })).toThrow('option "create" of storeContract() takes a function')
    await expect(runOne('is empty', () => memoryStore())).rejects.toThrow('must return { open }')
    await expect(runOne('is empty', () => ({ open() {} }))).rejects.toThrow('must return a store')
  })

  test('runs under node:test, from the built package', async () => {
    const code = `
      import { test } from 'node:test'
      import { memoryStore } from 'pagekeep'
      import { storeContract } from 'pagekeep/testing'
      storeContract({ test, create: (store = memoryStore()) => ({ open: () => store }) })`
    const args = ['--test-reporter=tap', '--input-type=module', '-e', code]
    const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: new URL('../..', import.meta.url) })
    expect(stdout).toMatch(/^ok \d+ - sharing: clearing a tag/m)
    expect(stdout).toMatch(/^# fail 0$/m)
  })
})
