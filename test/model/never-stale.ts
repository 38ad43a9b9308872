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

/** A step names a method of the world, and is its argument. */
const step = (name, fields) => fc.record({ step: fc.constant(name), ...fields })
const path = fc.constantFrom(...all)

const anyStep = fc.oneof(
  { weight: 5, arbitrary: step('request', { path }) },
  { weight: 4, arbitrary: step('request', { path, hold: fc.constant(true), late: fc.boolean() }) },
  { weight: 3, arbitrary: step('release', { index: fc.nat(3) }) },
  { weight: 3, arbitrary: fc.constantFrom(...invalidations) },
  { weight: 1, arbitrary: step('write', { path }) },
  { weight: 1, arbitrary: step('edit', { file: fc.constantFrom('one.md', 'two.md'), settled: fc.boolean() }) },
  { weight: 1, arbitrary: step('advance', { milliseconds: fc.constantFrom(1, 19_999, 20_000, 40_000, 60_000) }) },
)

/** Checks that no request gets a page outdated before it started. `options()` gives each run its own store. */
export async function assertNeverStale(framework, { options = () => ({}), seed = 1, numRuns = 30 } = {}) {
  const tally = { hits: 0, overtaken: 0 }
  const property = fc.asyncProperty(fc.array(anyStep, { maxLength: 50, size: 'max' }), async (steps) => {
    const world = await startWorld(framework, await options(), tally)
    try {
      for (const next of steps) await world[next.step](next)
      await world.finish()
    } finally {
      await world.close()
    }
  })
  await fc.assert(property, { seed, numRuns, includeErrorInReport: true })
  // A cache that stores nothing, or a run in which nothing races, would keep the promise for free.
  expect(tally.hits).toBeGreaterThan(numRuns)
  expect(tally.overtaken).toBeGreaterThan(numRuns / 3)
}
