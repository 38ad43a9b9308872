/* Plays one scenario to a cached app and to its uncached twin, one request at a time. */
import { setTimeout as sleep } from 'node:timers/promises'
import { startServer } from '../servers-of-tests.js'
import { apps } from './apps.js'
import { CONTENT_ENDS, newContent } from './content.js'
import { startSite } from './site.js'
import { newTraffic } from './traffic.js'

/** The two sites make a write at different moments, so the times of the run's own writes are not compared. */
const withoutNewTimes = (text) =>
  text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) => (time < CONTENT_ENDS ? time : 'during the run'))

function* steps(traffic, { size, writeEvery, draftEvery }) {
  for (let count = 1; count <= size; count++) {
    if (count % draftEvery === 0) yield traffic.saveDraft()
    yield count % writeEvery < 1 ? traffic.write() : traffic.read()
  }
}

const usageOf = (sites) => Promise.all(sites.map((site) => site.usage()))

async function play(app, sites, traffic, scenario, profile) {
  const [cached, twin] = sites
  const lastTexts = new Map()
  let [turn, due] = [0, 0]

  async function pace() {
    if (!scenario.requestsPerSecond) return
    await sleep(Math.max(0, due - performance.now()))
    due = performance.now() + 1000 / scenario.requestsPerSecond
  }

  async function read(step) {
    let path = app.reads[step.read](step)
    turn++
    if (scenario.everyUrlNew) path += `${path.includes('?') ? '&' : '?'}visit=${turn}`
    const answers = new Map()
    for (const site of turn % 2 ? sites : sites.toReversed()) {
      await pace()
      answers.set(site, await site.read(path, turn))
    }
    const [text, wanted] = sites.map((site) => withoutNewTimes(answers.get(site).text))
    const hasChanged = lastTexts.get(path) !== answers.get(twin).text
    lastTexts.set(path, answers.get(twin).text)
    const status = answers.get(cached).headers['cache-status']
    if (text !== wanted) console.error(`Stale: ${path} (${status})`)
    return { isStale: text !== wanted, hasChanged, status }
  }

  for (const step of traffic.signIns()) await Promise.all(sites.map((site) => site.write(step)))
  const [, cold] = await usageOf(sites)
  const totals = { reads: 0, stale: 0, idealRenders: 0, revalidated: 0, kinds: {} }
  for (const step of traffic.everyPage()) totals.stale += (await read(step)).isStale
  if (scenario.renderMs) {
    const [, warm] = await usageOf(sites)
    const ownMs = (warm.appMs - cold.appMs) / warm.renders
    await Promise.all(sites.map((site) => site.slowDown(scenario.renderMs - ownMs)))
  }

  if (profile) await cached.startProfile()
  const [start, databaseStart] = [await usageOf(sites), sites.map((site) => site.databaseMs())]
  const writesMs = [0, 0]
  for (const step of steps(traffic, scenario)) {
    if (step.write) {
      const before = await usageOf(sites)
      for (const site of sites) await site.write(step)
      for (const [at, after] of (await usageOf(sites)).entries()) writesMs[at] += after.appMs - before[at].appMs
      continue
    }
    const { isStale, hasChanged, status } = await read(step)
    totals.reads++
    totals.stale += isStale
    totals.idealRenders += hasChanged
    totals.revalidated += /revalidated/.test(status)
    totals.kinds[step.read] ??= { reads: 0, misses: 0, idealRenders: 0 }
    const kind = totals.kinds[step.read]
    kind.reads++
    kind.misses += !/; ?hit/.test(status)
    kind.idealRenders += hasChanged
  }
  const [ours, theirs] = (await usageOf(sites)).map((end, at) => ({
    renders: end.renders - start[at].renders,
    readsMs: end.appMs - start[at].appMs - writesMs[at],
    writesMs: writesMs[at],
    databaseMs: sites[at].databaseMs() - databaseStart[at],
  }))
  if (profile) await cached.writeProfile(profile)
  return { ...totals, cached: ours, twin: theirs }
}

export async function measure({ name, scenario, entryPoints, node, seed, profile }) {
  const stops = []
  const atEnd = (stop) => stops.unshift(stop)
  try {
    const redis = scenario.onRedis ? await startServer('redis') : undefined
    if (redis) atEnd(redis.stop)
    const both = { name, node, content: newContent(), processes: scenario.processes }
    const sites = [
      await startSite({ ...both, entryPoints, tracking: scenario.tracking, redisUrl: redis?.url }, atEnd),
      await startSite(both, atEnd),
    ]
    return await play(apps[name], sites, newTraffic(both.content, seed), scenario, profile)
  } finally {
    for (const stop of stops) await stop()
  }
}
