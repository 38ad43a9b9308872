import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { Hooks } from '../../../src/core/core.ts'
import { doNotCache, memoryStore } from '../../../src/index.ts'
import { internalsOf } from '../../../src/internals.ts'
import { planTags } from '../../../src/invalidation/plan.ts'
import { tableTag } from '../../../src/sources/sql/tags.ts'
import { Observer } from '../../../src/tools/operations/observer.ts'
import { frameworks, startSite, testCache } from '../../support/site.ts'

async function heapUsed() {
  await nextTurn()
  gc()
  return process.memoryUsage().heapUsed
}

test('what is remembered stops growing, however many pages, routes, refusals, writes and findings there are', async () => {
  const site = await startSite(frameworks[1], { options: { store: memoryStore({ maxSize: '1mb' }) } })
  const { core } = internalsOf(site.cache, 'test')
  let model
  core.hooks.stored.add((page) => {
    model ??= page
  })
  await site.get('/')
  // With hooks of its own, so that only the observer hears these pages.
  const watched = { ...core, hooks: new Hooks() }
  const observer = new Observer(watched)
  const { hooks, reporter } = watched
  function flood(from, to) {
    for (let at = from; at < to; at++) {
      const url = `/${at}/${'x'.repeat(300)}`
      const identity = { ...model.identity, path: url }
      const page = { ...model, key: url, baseKey: url, identity, route: url, tags: [tableTag(`t${at}`), `a:${at}`] }
      for (const listener of [...hooks.stored, ...hooks.served]) listener(page, {})
      site.events.bypass.length = 0
      const exchange = { req: { method: 'GET', headers: { host: 'site.test' } }, url, route: () => undefined }
      reporter.forwarded({ exchange }, { forward: 'bypass', reason: 'cookie', note: `name${at}` })
      if (at % 4 === 0) for (const listener of hooks.invalidating) listener({ ...planTags(page.tags), written: [] })
      if (at % 100 === 0) reporter.emit('drift', { url, kind: 'volatile', excerpt: '-a\n+b' })
    }
  }
  const empty = await heapUsed()
  flood(0, 10_000)
  const full = await heapUsed()
  flood(10_000, 25_000)
  const later = await heapUsed()

  expect(later - empty).toBeLessThan(20 * 2 ** 20)
  expect(later - full).toBeLessThan(2 * 2 ** 20)
  expect(observer.refusalOf(`/24999/${'x'.repeat(300)}`)).toMatchObject({ note: 'name24999' })
  const { routes, examples, writes, findings } = observer.read()
  expect([routes, examples.cookie, writes, findings].map(({ length }) => length)).toEqual([501, 3, 10, 20])
})

test('neither requests nor bodies are kept', async () => {
  const held = []
  const keep = ({ req }) => held.push(new WeakRef(req)) && 'page'
  const routes = { '/stored/:n': keep, '/refused/:n': [doNotCache(), keep] }
  const site = await startSite(frameworks[1], { routes })
  const { core } = internalsOf(site.cache, 'test')
  const observer = new Observer(core)
  for (let round = 0; round < 2; round++) {
    await site.cache.clear()
    for (let at = 0; at < 10; at++)
      for (const kind of ['refused', 'stored']) await site.get(`/${kind}/${at}`, { connection: 'close' })
  }
  // The test's own log holds each event's request.
  for (const log of Object.values(site.events)) log.length = 0

  // A timer may keep the context of the request that set it. The observer would keep one for each URL.
  await expect.poll(async () => (await heapUsed()) && held.filter((each) => each.deref()).length).toBeLessThan(5)
  expect(observer.refusalOf('/refused/0')).toMatchObject({ reason: 'opted-out' })
  expect(observer.pages.pages().map((page) => 'body' in page)).toEqual(Array(10).fill(false))
})

test('a cache with no admin page has no listener for these', () => {
  const { hooks } = internalsOf(testCache().cache, 'test').core

  expect([hooks.missed.size, hooks.invalidating.size]).toEqual([0, 0])
})
