import fc from 'fast-check'
import { describe, expect, onTestFailed, test } from 'vitest'
import { listen } from '../../support/http.ts'
import { frameworks, testCache } from '../../support/site.ts'
import { isFull, sized } from '../../support/size.ts'
import { stores, useBackings } from '../../support/stores.ts'
import { buildApp, holes, layouts, newWorld } from './app.ts'
import { edits, leaveDuringRender, step } from './steps.ts'

const STEPS = sized(70, 160)
const SEED = 8

const answerOf = ({ status, text, headers }) => ({
  status,
  text,
  type: headers['content-type'],
  location: headers.location,
})

async function compare(framework, backing, layout, seed) {
  const { world, clock, folder } = await newWorld()
  // Two caches on one store stand for two processes. Visitors and edits go to either.
  const nodes = []
  for (const store of [backing.open(), backing.open()]) {
    const { cache, events } = testCache({
      store,
      now: clock.now,
      ttl: '2m',
      staleWhileRevalidate: '1m',
      ...(!layout.wrap && { holes }),
    })
    nodes.push({ cache, events, site: await listen(buildApp(framework, world, cache, layout)) })
  }
  const uncached = await listen(buildApp(framework, world, undefined, layout))

  let current
  // A reset connection or a hang says nothing of its step.
  onTestFailed(() => console.error(`Seed ${seed} failed at ${current}`))
  let hits = 0
  let departures = 0
  for (const [at, next] of fc.sample(step, { seed, numRuns: STEPS }).entries()) {
    const { edit, leaves, behaviour, path, crowd, ...request } = next
    const node = (turn) => ({ world, folder, ...nodes[turn % 2] })
    const change = () => edit && edits[edit](node(at), at)
    current = `step ${at}: ${JSON.stringify(next)}`
    world.behaviour = behaviour
    if (!leaves) await change()
    else if (await leaveDuringRender(node(at >> 1), path, request, change)) departures++
    if (!path) continue

    const expected = answerOf(await uncached.request(path, request))
    for (const response of await Promise.all(
      Array.from({ length: crowd }, (_, each) => nodes[each % 2].site.request(path, request)),
    )) {
      const context = `${current} gave ${response.headers['cache-status']}`
      expect(answerOf(response), context).toEqual(expected)
      expect([undefined, ...(request.headers['accept-encoding']?.split(', ') ?? [])], context).toContain(
        response.headers['content-encoding'],
      )
      if (response.outcome === 'hit') hits++
    }
  }
  expect(nodes.flatMap(({ events }) => events.error)).toEqual([])
  expect(hits).toBeGreaterThan(30)
  expect(departures).toBeGreaterThan(0)
}

for (const [rowAt, row] of stores.entries()) {
  // The cluster shares its driver with Redis, and is slow to start.
  if (!isFull && row.name === 'Redis Cluster') continue

  describe.skipIf(row.skip)(`a cached and an uncached app agree on ${row.name}`, () => {
    const newBacking = useBackings(row)
    // In a full run every layout meets every framework on memory and on Redis, and a different one on each other store.
    // A quick run has one framework for each layout on memory, two layouts on Redis and one on each other store.
    const meetsAll = isFull && (!row.shared || row.name === 'Redis')
    const quick = { memory: [0, 1, 2, 3], Redis: [0, 1], Keyv: [1], disk: [2] }
    const cases = layouts.flatMap((layout, at) =>
      (meetsAll ? frameworks : [frameworks[(at + rowAt) % frameworks.length]])
        .filter(() => isFull || quick[row.name].includes(at))
        .map((framework) => ({
          ...layout,
          framework,
          name: framework.name,
        })),
    )

    test.for(cases.map((each, at) => ({ ...each, seed: SEED + 100 * rowAt + at })))(
      '$name, wrap: $wrap, compression: $compress',
      ({ framework, seed, ...layout }) => compare(framework, newBacking(), layout, seed),
    )
  })
}
