import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import { afterAll, beforeAll, expect } from 'vitest'
import { trackMongo } from '../../../../../src/sources/mongodb/index.ts'
import { startMongodb } from '../../../../support/mongodb.ts'
import { frameworks, startSite } from '../../../../support/site.ts'
import { requireInstalled } from '../versions.ts'
import { IDS } from './scenarios.ts'

/** Starts one server for the tests of a file. Gives a function that makes a database on it. */
export function useServer() {
  let server
  beforeAll(async () => {
    server = await startMongodb()
  })
  afterAll(() => server?.stop())
  return () => server.createDatabase().url
}

/** Each pass makes every write once, in an order of its own. Half of the writes race with a visit to their scenario's pages. */
function stepsOf(scenarios, seed, passes) {
  const writes = Object.entries(scenarios).flatMap(([name, scenario]) =>
    Object.entries(scenario.writes).map(([kind, write]) => ({ name: `${name}: ${kind}`, scenario, write })),
  )
  const order = fc.shuffledSubarray(writes, { minLength: writes.length })
  const steps = fc.sample(order, { seed, numRuns: passes }).flat()
  const choice = fc.record({ id: fc.constantFrom(...IDS), isRaced: fc.boolean() })
  return fc
    .sample(choice, { seed, numRuns: steps.length })
    .map((chosen, at) => ({ ...steps[at], ...chosen, n: 10 + at }))
}

/** What the scenarios work with. The app's client has a pool of one, so every request waits behind the others. */
async function openTools(name, url, atEnd) {
  const library = requireInstalled(name)
  const driver = library.mongo ?? library
  async function connect(options, { MongoClient } = driver) {
    const client = await MongoClient.connect(url, options)
    atEnd(() => client.close())
    return client
  }
  const connection = await library.createConnection?.(url, { maxPoolSize: 1 }).asPromise()
  if (connection) atEnd(() => connection.close())
  const client = connection?.getClient() ?? (await connect({ maxPoolSize: 1 }))
  const other = await connect({}, requireInstalled(name === 'mongodb-6' ? 'mongodb-6.19' : 'mongodb-6'))
  const db = client.db()
  return {
    ...{ library, driver, url, connect, connection, client, db, atEnd },
    state: {},
    admin: other.db('admin'),
    c: (collection) => db.collection(collection),
    untracked: (collection) => other.db().collection(collection),
  }
}

async function play(tools, { scenarios, seed, passes = 1, options, patienceMs = 6000 }) {
  for (const { setUp } of Object.values(scenarios)) await setUp(tools)
  const pages = Object.values(scenarios).flatMap((scenario) =>
    Object.entries(scenario.pages).map(([name, read]) => ({ name, read, scenario, hits: 0, texts: new Set() })),
  )
  const render = async (page) => JSON.stringify([await page.read(tools)])
  const routes = { '/:at': ({ request }) => render(pages[request.params.at]) }
  const { get, cache, clock } = await startSite(frameworks[1], { routes })
  tools.atEnd(() => cache.close())
  const tracking = trackMongo(cache, tools.library, options)
  await tools.db.command({ ping: 1 })
  await tracking.ready
  const visitAll = (some) => Promise.all(some.map((page) => get(`/${pages.indexOf(page)}`)))

  /** Outside a request, a page's own reads give the server's answer. */
  async function wrongPages(some, step) {
    const [answers, wanted] = await Promise.all([visitAll(some), Promise.all(some.map(render))])
    return some.flatMap((page, at) => {
      const { text, outcome } = answers[at]
      page.hits += Number(outcome === 'hit')
      page.texts.add(wanted[at])
      const found = { page: page.name, after: step?.name, outcome, text, wanted: wanted[at] }
      if (text !== wanted[at]) return { fault: 'stale', ...found }
      const isKept = step?.scenario.keepsPages
      return isKept && outcome !== 'hit' ? { fault: 'invalidated', ...found } : []
    })
  }

  await visitAll(pages)
  expect(await wrongPages(pages)).toEqual([])
  for (const step of stepsOf(scenarios, seed, passes)) {
    const own = pages.filter(({ scenario }) => scenario === step.scenario)
    const visit = () => visitAll(own)
    await visit()
    const isRaced = step.isRaced && !step.scenario.keepsPages
    await Promise.all([isRaced && visit(), step.write({ ...tools, cache, clock, visit, id: step.id, n: step.n })])
    let wrong = await wrongPages(own, step)
    const deadline = performance.now() + patienceMs
    while (step.scenario.isLate && wrong.length > 0 && performance.now() < deadline) {
      await sleep(200)
      wrong = await wrongPages(own, step)
    }
    if (wrong.length > 0) return wrong
  }

  // A run proves nothing of a page that was never served from the cache, or of writes that changed no page.
  expect(pages.filter(({ hits }) => hits === 0).map(({ name }) => name)).toEqual([])
  for (const [name, scenario] of Object.entries(scenarios)) {
    const hasChanged = pages.some((page) => page.scenario === scenario && page.texts.size > 1)
    expect(hasChanged, name).toBe(!scenario.keepsPages)
  }
  return wrongPages(pages)
}

/** Makes the scenarios' writes through one installed package, and gives the wrong pages after the first write that left any. */
export async function run(name, url, settings) {
  const closers = []
  try {
    return await play(await openTools(name, url, (close) => closers.unshift(close)), settings)
  } finally {
    for (const close of closers) await close()
  }
}
