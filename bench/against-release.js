/*
 * node bench/against-release.js [--rounds 10] [--hits 10000] [--mounts Express,Koa,wrap] [--pages plain,sql] [--control]
 *
 * The server's processor time for a hit, on today's build and on the latest release. The two servers share a core and are
 * loaded at the same time, so a change in the machine's speed reaches both. One process can stay a little faster than its
 * twin for life, so each round starts a new pair. `--control` runs the release on both sides, which shows the noise.
 */
import { once } from 'node:events'
import { Agent, get } from 'node:http'
import { join } from 'node:path'
import { finished } from 'node:stream/promises'
import { parseArgs } from 'node:util'
import * as z from 'zod'
import { buildOf, entryPointsOf, releases } from '../test/released/build.js'
import { checkPage, median } from './load.js'
import { ACCEPT_ENCODING } from './page.js'
import { table } from './report.js'
import { startScript } from './servers.js'
import { newDatabase, stopDatabases } from './sql/databases.js'

const CONNECTIONS = 10
/** The servers wait for each other after this many hits, so that neither runs for long with the core to itself. */
const HITS_PER_TURN = 500
const TURN_LIMIT_MS = 60_000
const HEADERS = { 'Accept-Encoding': ACCEPT_ENCODING }

function readOptions() {
  const count = (most, usual) => z.coerce.number().int().min(1).max(most).default(usual)
  const someOf = (...names) =>
    z
      .string()
      .transform((text) => text.split(','))
      .pipe(z.array(z.enum(names)))
      .default(names)
  const fields = {
    rounds: count(100, 10),
    hits: count(1_000_000, 10_000),
    mounts: someOf('Express', 'Koa', 'wrap'),
    pages: someOf('plain', 'sql'),
  }
  const options = Object.fromEntries(Object.keys(fields).map((name) => [name, { type: 'string' }]))
  const { values } = parseArgs({ options: { ...options, control: { type: 'boolean' } } })
  const { data, error } = z.looseObject(fields).safeParse(values)
  if (data) return data
  console.error(z.prettifyError(error))
  process.exit(1)
}

async function start(build, mount, database) {
  const settings = JSON.stringify({ entryPoints: entryPointsOf(buildOf(build)), mount, database })
  const server = await startScript(join(import.meta.dirname, 'release/serve.js'), settings)
  const each = { name: `${mount} on ${build}`, server, headers: HEADERS, agent: new Agent({ keepAlive: true }) }
  await checkPage(each)
  await checkPage(each)
  const tags = await server.ask('tags')
  if (database && tags.length === 0) throw new Error(`${each.name} did not track its queries`)
  return each
}

async function sendHits({ name, server, headers, agent }, hits) {
  let left = hits
  const target = { host: '127.0.0.1', port: server.port, headers, agent }
  const visitor = async () => {
    while (left-- > 0) {
      const [response] = await once(get({ ...target, timeout: TURN_LIMIT_MS }).on('timeout', abort), 'response')
      const status = response.headers['cache-status']
      if (response.statusCode !== 200 || !/; ?hit/.test(status)) throw new Error(`${name} sent no hit: ${status}`)
      await finished(response.resume())
    }
  }
  function abort() {
    this.destroy(new Error(`${name} did not answer`))
  }
  await Promise.all(Array.from({ length: CONNECTIONS }, visitor))
}

/** Each server's microseconds a hit. */
async function timePerHit(pair, hits) {
  const usage = () => Promise.all(pair.map(({ server }) => server.ask('usage')))
  const before = await usage()
  for (let left = hits; left > 0; left -= HITS_PER_TURN) {
    await Promise.all(pair.map((each) => sendHits(each, Math.min(left, HITS_PER_TURN))))
  }
  return (await usage()).map(({ microseconds, renders }, at) => {
    if (renders !== 1) throw new Error(`${pair[at].name} rendered ${renders} times`)
    return (microseconds - before[at].microseconds) / hits
  })
}

async function round(builds, mount, database, hits) {
  const pair = await Promise.all(builds.map((build) => start(build, mount, database)))
  // The first pass lets V8 compile the path of a hit.
  await timePerHit(pair, hits)
  const times = await timePerHit(pair, hits)
  for (const { server, agent } of pair) {
    agent.destroy()
    server.stop()
  }
  return times
}

const { rounds, hits, mounts, pages, control } = readOptions()
const release = releases.at(-1).name
const builds = [control ? release : 'today', release]
const rows = []
try {
  for (const page of pages) {
    const database = page === 'sql' ? await newDatabase('postgres') : undefined
    for (const mount of mounts) {
      console.error(`${mount}, ${page} page`)
      const times = []
      for (let at = 0; at < rounds; at++) {
        // The builds take turns at being started and asked first.
        const inOrder = (pair) => (at % 2 ? pair.toReversed() : pair)
        times.push(inOrder(await round(inOrder(builds), mount, database, hits)))
      }
      const ratios = times.map(([ours, theirs]) => ours / theirs)
      const medians = builds.map((_, side) => median(times.map((pair) => pair[side])).toFixed(1))
      const range = `${Math.min(...ratios).toFixed(3)} to ${Math.max(...ratios).toFixed(3)}`
      rows.push([mount, page, ...medians, median(ratios).toFixed(3), range])
    }
  }
} finally {
  await stopDatabases()
}
console.log(`Processor time for a hit: medians of ${rounds} rounds of ${hits} hits, on Node ${process.version}\n`)
console.log(table(['Mount', 'Page', ...builds.map((build) => `${build}, µs`), 'Ratio', 'Range of the ratio'], rows))
process.exit()
