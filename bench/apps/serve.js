/* One process of an app: cached if it is given a build's `entryPoints`, and otherwise the twin. */
import { writeFileSync } from 'node:fs'
import { Session } from 'node:inspector/promises'
import { pathToFileURL } from 'node:url'
import { apps } from './apps.js'

const { name, database, entryPoints, tracking, options, redisUrl } = JSON.parse(process.argv[2])
const load = (entry) => import(pathToFileURL(entryPoints[entry].code))

function processorMs() {
  const { user, system } = process.cpuUsage()
  return (user + system) / 1000
}

let [renders, addedMs] = [0, 0]
/** Counts the reads that reach the app, and makes each `addedMs` dearer. */
function meter(req, _res, next) {
  if (req.method !== 'GET') return next()
  renders++
  if (addedMs > 0) for (const end = processorMs() + addedMs; processorMs() < end; );
  next()
}

const middleware = [meter]
if (entryPoints) {
  const store = redisUrl && (await load('pagekeep/redis')).redisStore({ url: redisUrl })
  const cache = (await load('pagekeep')).responseCache({ ...options, store })
  await apps[name].track(load, cache, tracking)
  middleware.unshift(cache)
}

const inspector = new Session()
const commands = {
  usage: () => ({ renders, processorMs: processorMs() }),
  slowDown(ms) {
    addedMs = ms
  },
  async startProfile() {
    inspector.connect()
    await inspector.post('Profiler.enable')
    await inspector.post('Profiler.setSamplingInterval', { interval: 250 })
    await inspector.post('Profiler.start')
  },
  async writeProfile(file) {
    writeFileSync(file, JSON.stringify((await inspector.post('Profiler.stop')).profile))
  },
}
process.on('message', async ([command, argument]) => process.send((await commands[command](argument)) ?? {}))
process.on('disconnect', () => process.exit())

const { createApp } = await apps[name].loadApp()
const server = createApp(database, middleware).listen(0, '127.0.0.1', () => process.send(server.address().port))
server.keepAliveTimeout = 0
