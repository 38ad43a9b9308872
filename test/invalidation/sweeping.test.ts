import { describe, expect, test } from 'vitest'
import { cacheRoute } from '../../src/index.ts'
import { expressVersions, numbered, startSite } from '../support/site.ts'
import { stores, useBackings } from '../support/stores.ts'

/** The path of every page that takes up room in the store, whether or not it can be served. */
async function heldPaths(store) {
  const paths = []
  for await (const batch of store.scan()) paths.push(...batch.map(({ identity }) => identity.path))
  return paths.sort()
}

const cases = [
  { store: 'memory', after: 'invalidate()', end: (cache) => cache.invalidate('news'), left: ['/about'] },
  { store: 'disk', after: 'clear()', end: (cache) => cache.clear(), left: [] },
]

describe.each(cases)('on $store', ({ store: name, after, end, left }) => {
  const newBacking = useBackings(stores.find((row) => row.name === name))

  test(`the room of dead pages is freed after ${after}, though nobody asks for them`, async () => {
    const store = newBacking().open()
    const routes = { '/news': [cacheRoute({ tags: ['news'] }), numbered], '/:other': numbered }
    const site = await startSite(expressVersions.at(-1), { options: { store }, routes })
    for (const path of ['/news', '/about']) await site.get(path)
    await expect.poll(() => heldPaths(store)).toEqual(['/about', '/news'])

    await end(site.cache)
    await site.get('/later')

    await expect.poll(() => heldPaths(store)).toEqual([...left, '/later'])
  })
})
