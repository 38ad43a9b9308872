import fc from 'fast-check'
import { expect } from 'vitest'
import { pages, startWorld } from './world.ts'

const all = Object.keys(pages)

/** Each call, with the pages that it must reach, written out so that the model shares no logic with the cache. */
const invalidations = [
  ['clear', [], all],
  ['clear', [['posts:1']], ['/posts/1']],
  ['clear', [['posts']], ['/list']],
  ['clear', [['posts:*']], ['/posts/1', '/posts/2']],
  ['clear', [{ tags: ['news', 'posts'], match: 'all' }], ['/list']],
  ['forget', ['/posts/2'], ['/posts/2']],
  ['forget', ['/posts/*'], ['/posts/1', '/posts/2']],
  ['forget', [{ urls: '/posts/*', tags: 'news' }], ['/posts/1']],
].map(([method, args, paths]) => ({ step: 'invalidate', method, args, paths }))

const softInvalidations = [
  ['clear', {}, all],
  ['clear', { tags: ['news'] }, ['/posts/1', '/list']],
  ['forget', { urls: '/posts/2' }, ['/posts/2']],
  ['forget', { urls: '/posts/*' }, ['/posts/1', '/posts/2']],
].map(([method, what, paths]) => ({ step: 'invalidate', method, args: [{ ...what, soft: true }], paths, mark: 'soft' }))

const anyWindows = fc.constantFrom(
  {},
  { staleIfError: 1 },
  { staleWhileRevalidate: 40_000 },
  { staleIfError: 60_000 },
  { staleWhileRevalidate: 1, staleIfError: 40_000 },
  { staleWhileRevalidate: 20_000, staleIfError: 60_000 },
)

/** A step names a method of the world, and is its argument. */
const step = (name, fields) => fc.record({ step: fc.constant(name), ...fields })
const path = fc.constantFrom(...all)

const anyStep = fc.oneof(
  { weight: 9, arbitrary: step('request', { path }) },
  { weight: 4, arbitrary: step('request', { path, hold: fc.constant(true), late: fc.boolean() }) },
  { weight: 3, arbitrary: step('release', { index: fc.nat(3) }) },
  { weight: 1, arbitrary: step('crowd', { path }) },
  { weight: 3, arbitrary: fc.constantFrom(...invalidations) },
  { weight: 2, arbitrary: fc.constantFrom(...softInvalidations) },
  { weight: 1, arbitrary: step('outage', { paths: fc.subarray(all) }) },
  { weight: 2, arbitrary: step('expireInOutage', { path }) },
  { weight: 1, arbitrary: step('write', { path }) },
  { weight: 1, arbitrary: step('edit', { file: fc.constantFrom('one.md', 'two.md'), settled: fc.boolean() }) },
  { weight: 2, arbitrary: step('advance', { milliseconds: fc.constantFrom(1, 19_999, 20_000, 40_000, 60_000) }) },
)

/** A short series of random runs may rescue no page, so each series starts with one that does. */
const examples = [[[{ step: 'expireInOutage', path: '/list' }], { staleIfError: 60_000 }]]

/** Checks that no request gets a page outdated before it started. `options()` gives each run its own store. */
export async function assertNeverStale(framework, { options = () => ({}), seed = 1, numRuns = 30 } = {}) {
  const tally = {
    hits: 0,
    overtaken: 0,
    collapsed: 0,
    softened: 0,
    failed: 0,
    'stale-while-revalidate': 0,
    'stale-if-error': 0,
  }
  const property = fc.asyncProperty(
    fc.array(anyStep, { maxLength: 50, size: 'max' }),
    anyWindows,
    async (steps, windows) => {
      const world = await startWorld(framework, { ...windows, ...(await options()) }, tally)
      try {
        for (const next of steps) await world[next.step](next)
        await world.finish()
      } finally {
        await world.close()
      }
    },
  )
  await fc.assert(property, { seed, numRuns, examples, includeErrorInReport: true })
  // A cache that stores nothing, or a run in which nothing races, would keep the promise for free.
  expect(tally.hits).toBeGreaterThan(numRuns)
  expect(tally.overtaken).toBeGreaterThan(numRuns / 3)
  for (const [name, count] of Object.entries(tally)) expect(count, name).toBeGreaterThan(0)
}
