/* Plays one scenario to a cached app and to its uncached twin. Each has one request at a time. */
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
  const [cached] = sites
  const lastTexts = new Map()
  let [turn, due] = [0, 0]

  /** Paced requests go to one site at a time, and each site goes first in turn. */
  async function askBoth(path) {
    if (!scenario.requestsPerSecond) return Promise.all(sites.map((site) => site.read(path, turn)))
    const answers = []
    for (const at of turn % 2 ? [0, 1] : [1, 0]) {
      await sleep(Math.max(0, due - performance.now()))
      due = performance.now() + 1000 / scenario.requestsPerSecond
      answers[at] = await sites[at].read(path, turn)
    }
    return answers
  }

  async function read(step) {
    let path = app.reads[step.read](step)
    turn++
    if (scenario.everyUrlNew) path += `${path.includes('?') ? '&' : '?'}visit=${turn}`
    const [ours, theirs] = await askBoth(path)
    const [text, wanted] = [withoutNewTimes(ours.text), withoutNewTimes(theirs.text)]
    const hasChanged = lastTexts.get(path) !== theirs.text
    lastTexts.set(path, theirs.text)
    const status = ours.headers['cache-status']
    if (text !== wanted) console.error(`Stale: ${path} (${status})`)
    return { isStale: text !== wanted, hasChanged, status }
  }

  for (const step of traffic.signIns()) await Promise.all(sites.map((site) => site.write(step)))
  const [, cold] = await usageOf(sites)
  const totals = { reads: 0, stale: 0, idealRenders: 0, revalidated: 0, kinds: {} }
  // A page is stored at its first read and compressed at its second. With two processes, each gets one of them.
  for (const step of traffic.everyPage().flatMap((each) => [each, each])) totals.stale += (await read(step)).isStale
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
      await Promise.all(sites.map((site) => site.write(step)))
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
      await startSite(
        { ...both, entryPoints, tracking: scenario.tracking, options: scenario.options, redisUrl: redis?.url },
        atEnd,
      ),
      await startSite(both, atEnd),
    ]
    return await play(apps[name], sites, newTraffic(both.content, seed), scenario, profile)
  } finally {
    for (const stop of stops) await stop()
  }
}
