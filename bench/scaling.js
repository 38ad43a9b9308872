import { setImmediate as nextTurn } from 'node:timers/promises'
import { cacheContext, memoryStore, responseCache } from 'pagekeep'
import { request } from './in-process.js'
import { median } from './load.js'

// Turns are short, so that most hold no garbage collection and the median cannot fall in step with it.
const OPERATIONS = 200
const ROUNDS = 211

async function fill(pages) {
  const cache = responseCache({ store: memoryStore({ maxSize: '2gb' }) })
  const listener = cache.wrap((req, res) => {
    cacheContext().tag('all', `page:${req.url}`)
    res.setHeader('Content-Type', 'text/plain').end(req.url)
  })
  for (let id = 0; id < pages; id++) request(listener, `/a/${id}`)
  if ((await cache.stats()).pages !== pages) throw new Error('the cache did not fill')
  return { cache, listener, pages }
}

const operations = {
  'a hit'({ listener, pages }, turn) {
    // The same number of hot pages at either size, spread over the whole store.
    if (!request(listener, `/a/${((turn % 1000) * pages) / 1000}`).includes('hit')) throw new Error('a hit missed')
  },
  'clear({ tags })': ({ cache }) => cache.clear({ tags: ['all'] }),
  "forget('/a/*')": ({ cache }) => cache.forget('/a/*'),
}

/** Microseconds for each operation with 10,000 and with 100,000 pages. Both invalidations reach every page. */
export async function measureScaling() {
  const sites = [await fill(10_000), await fill(100_000)]
  await nextTurn()
  const results = {}
  // The event loop does not turn from here on, so no sweep empties the stores meanwhile.
  for (const [name, operation] of Object.entries(operations)) {
    const times = sites.map(() => [])
    for (let round = 0; round < ROUNDS; round++) {
      for (const [at, site] of sites.entries()) {
        const start = performance.now()
        for (let turn = 0; turn < OPERATIONS; turn++) await operation(site, round * OPERATIONS + turn)
        times[at].push(((performance.now() - start) * 1000) / OPERATIONS)
      }
    }
    results[name] = times.map(median)
  }
  await Promise.all(sites.map(({ cache }) => cache.close()))
  return results
}
