/* What the ledger costs Redis, when it is quiet and under writes. */
import { once } from 'node:events'
import { Agent, createServer, get } from 'node:http'
import { createClient } from '@keyv/redis'
import { cacheContext, responseCache } from 'pagekeep'
import { redisStore } from 'pagekeep/redis'
import { median, runWrk } from './load.js'
import { startApp, startRedis } from './servers.js'

const CALLS = 1000
const upTo = (length) => Array.from({ length }, (_, at) => at)
const sum = (text, pattern) => [...text.matchAll(pattern)].reduce((total, [, part]) => total + Number(part), 0)
const cpuMicros = async (redis) => 1e6 * sum(await redis.info('cpu'), /^used_cpu_(?:sys|user):([\d.]+)/gm)
const commands = async (redis) => sum(await redis.info('commandstats'), /:calls=(\d+)/g)

async function growth(read, redis, work) {
  const before = await read(redis)
  const count = await work()
  return ((await read(redis)) - before) / count
}

/** Microseconds of Redis's processor time for each call, made one at a time. */
async function costOfCalls(redis, rounds) {
  const [store, other] = upTo(2).map(() => redisStore({ client: redis, namespace: 'calls', timeout: '10s' }))
  let turn = 0
  const record = () => other.record({ names: [`t:other:${turn++}`] })
  const calls = {
    'a plain GET, for comparison': () => redis.get('plain'),
    'the stamp': () => store.stamp(),
    'recording one tag': record,
    'recording one tag, and the next stamp of another process': () => record().then(() => store.stamp()),
  }
  await redis.set('plain', '1')
  const costs = Object.keys(calls).map(() => [])
  for (const _round of upTo(rounds))
    for (const [at, call] of Object.values(calls).entries())
      costs[at].push(
        await growth(cpuMicros, redis, async () => {
          for (const _call of upTo(CALLS)) await call()
          return CALLS
        }),
      )
  return {
    costs: Object.fromEntries(Object.keys(calls).map((name, at) => [name, median(costs[at])])),
    stampShare: median(costs[1].map((cost, round) => cost / costs[0][round])),
  }
}

/** Caches with a connection each, as so many processes have. Their pages have 20 tags. */
async function startClients(url, count, pages) {
  const caches = upTo(count).map(() => responseCache({ store: redisStore({ url, timeout: '10s' }), warnings: false }))
  const listeners = caches.map((cache) =>
    cache.wrap((req, res) => {
      cacheContext().tag(upTo(20).map((id) => `posts:${req.url}:${id}`))
      res.setHeader('Content-Type', 'text/html').end('page')
    }),
  )
  const server = createServer((req, res) => listeners[req.headers.client](req, res)).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const target = { host: '127.0.0.1', port: server.address().port, agent: new Agent({ keepAlive: true }) }
  const ask = async (client, page) => {
    const [response] = await once(get({ ...target, path: `/${page % pages}`, headers: { client } }), 'response')
    await response.toArray()
    return response.headers['cache-status']
  }
  for (const client of upTo(count)) for (const page of upTo(pages)) await ask(client, page)
  return {
    async hit(client, page) {
      if (!(await ask(client, page)).includes('hit')) throw new Error('An unrelated invalidation ended a page')
    },
    stop: () => Promise.all([server.close(), ...caches.map((cache) => cache.close())]),
  }
}

/** Makes 1,000 unrelated invalidations a second, each in a call of its own, for as long as `work` takes. */
async function underWrites(writer, work) {
  const startedAt = performance.now()
  let made = 0
  const timer = setInterval(() => {
    while (made < performance.now() - startedAt) writer.record({ names: [`t:unrelated:${startedAt}:${made++}`] })
  }, 1)
  return work().finally(() => clearInterval(timer))
}

async function commandsForAHit(redis, url, writer) {
  const { hit, stop } = await startClients(url, 1, 200)
  return growth(commands, redis, async () => {
    for (const turn of upTo(4000)) {
      if (turn % 200 === 0) await writer.record({ names: [`t:unrelated:${turn}`] })
      await hit(0, turn)
    }
    return 4000
  }).finally(stop)
}

/**
 * `ofIdle` compares with no writer at all. But the writer takes its time from wrk's core, which slows wrk whatever the
 * server does, so `ofControl` compares with a run in which it writes to another namespace.
 */
async function hitsUnderWrites(url, writer, { rounds, seconds }) {
  const each = { name: 'wrap, Redis', server: await startApp('wrap, Redis'), headers: {}, pages: 1000 }
  const elsewhere = redisStore({ url, namespace: 'elsewhere', timeout: '10s' })
  const load = () => runWrk(each, seconds)
  const runs = Object.entries({
    quiet: () => underWrites(elsewhere, load),
    written: () => underWrites(writer, load),
    idle: load,
  })
  await runWrk(each, 5)
  const renders = await each.server.renders()
  const rates = upTo(rounds).map(() => ({}))
  for (const [round, rate] of rates.entries())
    for (const [name, run] of round % 2 ? runs.toReversed() : runs) rate[name] = await run()
  if ((await each.server.renders()) > renders) throw new Error('An unrelated invalidation ended a page')
  each.server.stop()
  const shareOf = (name) => median(rates.map((rate) => rate.written / rate[name]))
  return { ofControl: shareOf('quiet'), ofIdle: shareOf('idle') }
}

async function costForARequest(redis, url, writer, count, { rounds, seconds }) {
  const { hit, stop } = await startClients(url, count, 10)
  const load = async () => {
    const endsAt = performance.now() + seconds * 1000
    let made = 0
    const keepAsking = async (client) => {
      while (performance.now() < endsAt) await hit(client, made++)
    }
    await Promise.all(upTo(count).map(keepAsking))
    return made
  }
  const costs = []
  for (const _round of upTo(rounds + 1)) costs.push(await growth(cpuMicros, redis, () => underWrites(writer, load)))
  await stop()
  return median(costs.slice(1))
}

export async function measureLedger(shape) {
  process.env.BENCH_REDIS_URL ??= await startRedis()
  const url = process.env.BENCH_REDIS_URL
  const redis = await createClient({ url }).connect()
  const writer = redisStore({ url, timeout: '10s' })
  const { costs, stampShare } = await costOfCalls(redis, shape.rounds)
  const perHit = await commandsForAHit(redis, url, writer)
  const { ofControl, ofIdle } = await hitsUnderWrites(url, writer, shape)
  const [few, many] = [
    await costForARequest(redis, url, writer, 2, shape),
    await costForARequest(redis, url, writer, 200, shape),
  ]
  await redis.close()
  return {
    costs: {
      ...costs,
      'a request under writes, with 2 clients': few,
      'a request under writes, with 200 clients': many,
    },
    rows: [
      ['Redis commands a hit, one invalidation for each 200', perHit.toFixed(2)],
      ['Redis’s time for a stamp ÷ a GET', stampShare.toFixed(2)],
      ['Hits on Redis, 1,000 invalidations a second ÷ none', `${ofIdle.toFixed(2)} (control: ${ofControl.toFixed(2)})`],
      ['Redis’s time for a request, 200 clients ÷ 2', (many / few).toFixed(2)],
    ],
  }
}
