import fc from 'fast-check'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { redisStore } from '../../../src/stores/redis/index.ts'
import { withDeadline } from '../../../src/support/awaitable.ts'
import { startRedis } from '../../support/redis.ts'
import { lacks } from '../../support/requirements.ts'
import { frameworks, startSite } from '../../support/site.ts'
import { slowLink } from '../../support/slow-link.ts'
import { databases, STEPS } from './databases.ts'

/* One seeded workload runs without pagekeep, and then with it on a store in trouble. The app must learn the same. */

const SEED = 3
/** As a pool's own limit on the wait for a connection would be. */
const PATIENCE_MS = 3000
const ROUNDS = 2
/** So many that they could not each wait for the slow store in turn within that time. */
const RECORDS_PER_CONNECTION = 40

const troubles = [
  { name: 'a slow store', begin: ({ link }) => Object.assign(link, { delayMs: 150 }) },
  { name: 'a frozen store', begin: ({ redis }) => redis.freeze() },
  { name: 'no store', begin: ({ redis }) => redis.kill() },
  { name: 'a slow CDN', cdn: { purge: () => new Promise((resolve) => setTimeout(resolve, 300)) }, begin() {} },
]

const pools = [
  { size: 1, cases: troubles },
  { size: 3, cases: troubles.slice(0, 1) },
]

const step = fc.record({
  name: fc.constantFrom(...STEPS),
  value: fc.integer({ min: 1, max: 99 }),
  inRequest: fc.boolean(),
})

/** For each round, the step that each record takes. The first round begins by making the records. */
function roundsFor(size) {
  const length = size * RECORDS_PER_CONNECTION
  const rounds = fc.sample(fc.array(step, { minLength: length, maxLength: length }), {
    seed: SEED,
    numRuns: ROUNDS + 1,
  })
  return rounds.map((steps, round) => (round === 0 ? steps.map((each) => ({ ...each, name: 'insert' })) : steps))
}

const outcomeOf = (work) => withDeadline(work, PATIENCE_MS, 'the step').catch((error) => error.code ?? error.message)

/** Gives all that the app and its visitors learnt, and the data that was left. */
async function run(kind, server, size, { options, track, afterFirstPages }) {
  let database
  const attempt = async (name, id, value) => JSON.stringify(await outcomeOf(database.steps[name](+id, +value)))
  const routes = {
    'GET /:id': ({ request }) => attempt('read', request.params.id),
    'POST /:name/:id/:value': ({ request: { params } }) => attempt(params.name, params.id, params.value),
  }
  const site = await startSite(frameworks[1], { options, routes })
  track?.(site.cache)
  database = await kind.open(server, size)
  const page = async (id) => (await site.get(`/${id}`)).text
  async function take({ name, value, inRequest }, id) {
    const result = inRequest
      ? (await site.request(`/${name}/${id}/${value}`, { method: 'POST' })).text
      : await attempt(name, id, value)
    return `${name} ${id}: ${result}, then ${await page(id)}`
  }

  const rounds = roundsFor(size)
  const log = await Promise.all(rounds[0].map((_, id) => page(id)))
  await afterFirstPages?.(site)
  for (const [round, steps] of rounds.entries()) {
    const migration = round > 0 && attempt('migrate', round, 1)
    log.push(...(await Promise.all([migration, ...steps.map(take)])))
  }
  await database.close()
  return { log, data: await database.dump() }
}

for (const kind of databases) {
  describe.skipIf(kind.skip || lacks('redis-server'))(kind.name, () => {
    let server
    beforeAll(async () => {
      server = await kind.start()
    }, 60_000)
    afterAll(() => server?.stop())

    describe.each(pools)('with a pool and a connection limit of $size', ({ size, cases }) => {
      let untracked
      test.each(cases)('the app learns the same with $name', { timeout: 60_000 }, async (trouble) => {
        untracked ??= await run(kind, server, size, { options: { enabled: false } })
        expect(untracked.log.join()).not.toMatch(/took more|53300|LIMIT_REACHED/)

        const redis = await startRedis()
        onTestFinished(() => redis.stop())
        const link = await slowLink(redis)
        const tracked = await run(kind, server, size, {
          options: { store: redisStore({ url: link.url }), cdn: trouble.cdn },
          track: kind.track,
          async afterFirstPages(site) {
            await expect.poll(async () => (await site.get('/0')).outcome, { timeout: 10_000 }).toBe('hit')
            await trouble.begin({ redis, link })
          },
        })
        // So that closing the cache does not wait for it.
        await redis.kill()
        expect(tracked).toEqual(untracked)
      })
    })
  })
}
