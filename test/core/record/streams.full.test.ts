import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { expect, test } from 'vitest'
import { memoryStore } from '../../../src/index.ts'
import { internalsOf } from '../../../src/internals.ts'
import { read } from '../../support/http.ts'
import { startRaw } from '../../support/native.ts'
import { frameworks } from '../../support/site.ts'
import { barrier } from '../../support/time.ts'

const MB = 1024 * 1024
const part = Buffer.alloc(5 * MB, 'x')

test('unfinished recordings share 64 MB, and those idle longest are sent whole but not stored', async () => {
  const gate = barrier()
  const site = await startRaw(frameworks[1], async (req, res) => {
    res.setHeader('Content-Type', 'text/plain').write(part)
    if (req.url !== '/quick') await gate.wait()
    res.end('end')
  })
  const slow = []
  for (let visitor = 0; visitor < 15; visitor++) slow.push(await site.open(`/${visitor}`))
  const skipped = () => site.events.skip.map(({ url, reason }) => `${url} ${reason}`)
  expect(skipped()).toEqual(['/0 too-many-streams', '/1 too-many-streams', '/2 too-many-streams'])

  await site.get('/quick')
  expect(site.events.store.map(({ url }) => url)).toEqual(['/quick'])
  gate.open()
  for (const response of slow) expect((await read(response)).raw.length).toBe(part.length + 3)
  expect([site.events.skip.length, site.events.store.length]).toEqual([4, 12])

  // All the room is free again.
  await Promise.all(Array.from({ length: 2 }, (_, visitor) => site.get(`/${visitor}`)))
  expect([site.events.skip.length, site.events.store.length]).toEqual([4, 14])
})

test('a visitor who is slow to read a finished page does not keep its copy in memory', async () => {
  setFlagsFromString('--expose-gc')
  const collect = runInNewContext('gc')
  const body = Buffer.alloc(7 * MB, 'x')
  const site = await startRaw(frameworks[1], (_, res) => res.setHeader('Content-Type', 'text/plain').end(body), {
    store: memoryStore({ maxSize: '8mb' }),
    compression: false,
  })
  const copies = []
  internalsOf(site.cache, 'the test').core.hooks.stored.add((page) => copies.push(new WeakRef(page.body.buffer)))
  const kept = () => {
    collect()
    return copies.filter((copy) => copy.deref()).length
  }
  for (let visitor = 0; visitor < 12; visitor++) (await site.open(`/${visitor}`)).on('error', () => {})
  expect(site.events.store).toHaveLength(12)
  // The store has room for one.
  await expect.poll(kept).toBe(1)
})
