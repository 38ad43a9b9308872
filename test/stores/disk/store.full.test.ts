import { execFileSync } from 'node:child_process'
import fs from 'node:fs'
import { expect, onTestFinished, test, vi } from 'vitest'
import { ledgerLimits } from '../../../src/model/ledger.ts'
import { diskStore } from '../../../src/stores/disk/index.ts'
import { tempFolder } from '../../support/files.ts'
import { sizedFrameworks, startSite } from '../../support/site.ts'
import { dataIn, folderIn, HOUR, MB, openDriver, startWorker, workerArguments } from './helpers.ts'

test.for(sizedFrameworks)('$name: pages and invalidations outlive a restart', async (framework) => {
  const { root: dir } = await tempFolder()
  const routes = { '/a': () => 'a', '/b': () => 'b' }
  const start = () => startSite(framework, { routes, options: { store: diskStore({ dir, timeout: '10s' }) } })
  const visit = async (site, path) => (await site.get(path, { host: 'site.test' })).outcome
  const first = await start()
  await visit(first, '/a')
  await visit(first, '/b')
  await first.cache.forget('/b')
  await first.cache.close()
  const second = await start()
  expect([await visit(second, '/a'), await visit(second, '/b')]).toEqual(['hit', 'miss'])
})

test('two stores share a folder, and one outlives the other', async () => {
  const { root } = await tempFolder()
  const one = openDriver(root)
  const writing = one.set('key', Buffer.from('value'), HOUR)
  const two = openDriver(root)
  await writing
  await one.close()
  await two.record({ names: ['t:a'] })
  expect(String(await two.get('key'))).toBe('value')
})

test("a read sees another process's commit within the same turn of the event loop", async () => {
  const { root } = await tempFolder()
  const driver = openDriver(root)
  const before = await driver.head()
  execFileSync(process.execPath, workerArguments(root, "await driver.record({ names: ['t:a'] })"))
  expect(await driver.head()).toEqual({ epoch: before.epoch, revision: before.revision + 1 })
})

test('of several processes one gets a lock, and each ends without closing its store', async () => {
  const { root } = await tempFolder()
  const workers = [1, 2, 3].map((n) => startWorker(root, `console.log(await driver.lock('key', 'w${n}', ${HOUR}))`))
  for (const { ended } of workers) expect(await ended).toEqual([0, null])
  expect(workers.map(({ output }) => output.trim()).sort()).toEqual(['false', 'false', 'true'])
})

function stopClock() {
  vi.useFakeTimers({ toFake: ['Date'] })
  onTestFinished(() => void vi.useRealTimers())
}

test('a lock ends when its owner releases it or when it expires', async () => {
  const driver = openDriver((await tempFolder()).root)
  stopClock()
  await driver.lock('key', 'a', 1000)
  await driver.unlock('key', 'b')
  expect(await driver.lock('key', 'b', 1000)).toBe(false)
  await driver.unlock('key', 'a')
  expect(await driver.lock('key', 'b', 1000)).toBe(true)
  vi.advanceTimersByTime(1001)
  expect(await driver.lock('key', 'c', 1000)).toBe(true)
})

test('expired pages are evicted first, and then the oldest', async () => {
  const driver = openDriver((await tempFolder()).root, MB)
  stopClock()
  const keys = ['f', 'e', 'brief', 'd', 'c', 'b', 'a']
  for (const key of keys) {
    await driver.set(key, Buffer.alloc(200_000), key === 'brief' ? 10 : HOUR)
    if (key === 'c') vi.advanceTimersByTime(11)
  }
  const values = await Promise.all(keys.map((key) => driver.get(key)))
  expect(keys.filter((_, at) => values[at])).toEqual(['e', 'd', 'c', 'b', 'a'])
})

test('the file stays bounded while ten times maxSize passes through it', async () => {
  const { root } = await tempFolder()
  const driver = openDriver(root, 8 * MB)
  for (let n = 0; n < 1600; n += 8) {
    const batch = Array.from({ length: 8 }, (_, at) => n + at)
    await Promise.all(batch.map((id) => driver.set(`page${id}`, Buffer.alloc((id * 7919) % 100_000), HOUR)))
  }
  expect(fs.statSync(dataIn(root)).size).toBeLessThan(16 * MB)
  expect(await driver.get('page1599')).toBeDefined()
})

test('a scan gives each page once, and no locks', async () => {
  const driver = openDriver((await tempFolder()).root)
  const keys = Array.from({ length: 450 }, (_, n) => `page${n}`)
  await Promise.all([driver.lock('key', 'me', HOUR), ...keys.map((key) => driver.set(key, Buffer.from(key), HOUR))])
  const found = []
  for await (const batch of driver.scan(() => 100)) found.push(...batch.map(String))
  expect(found.sort()).toEqual(keys.sort())
})

test('a full ledger drops its oldest names and raises its floor, but keeps its slots', async () => {
  const driver = openDriver((await tempFolder()).root)
  await driver.record({ names: ['old', 'again'], slots: ['slot'] })
  await driver.record({ names: ['again', ...Array.from({ length: ledgerLimits.names - 1 }, (_, n) => `t:${n}`)] })
  expect(await driver.read(['old', 'again', 'slot'], 0)).toMatchObject({ floor: 1, revisions: [0, 2, 1] })
})

test.skipIf(process.platform === 'win32')('the folder and its files are private to their owner', async () => {
  const dir = (await tempFolder()).path('cache')
  await openDriver(dir).close()
  const paths = [dir, folderIn(dir), dataIn(dir), `${folderIn(dir)}/lock.mdb`]
  const modes = () => paths.map((path) => fs.statSync(path).mode & 0o777)
  expect(modes()).toEqual([0o700, 0o700, 0o600, 0o600])
  fs.chmodSync(dataIn(dir), 0o666)
  openDriver(dir)
  expect(modes()).toEqual([0o700, 0o700, 0o600, 0o600])
})

test.for([
  [undefined, /"dir" of diskStore\(\) takes a path/],
  [{ dir: '' }, /"dir" of diskStore\(\) takes a path/],
  [{ dir: 'unused', maxSize: 'big' }, /"maxSize" of diskStore\(\)/],
  [{ path: 'unused' }, /has no option 'path'/],
])('the options %j are refused', ([options, message]) => {
  expect(() => diskStore(options)).toThrow(message)
})
