import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, afterEach, beforeAll, expect } from 'vitest'
import { connect } from '../support/commands.ts'
import { client } from '../support/http.ts'
import { startRedis, waitUntil } from '../support/redis.ts'
import { lacks } from '../support/requirements.ts'
import { buildOf, entryPointsOf } from './build.js'

/** Every process answers under one name, as it would behind a load balancer. */
export const HOST = 'site.test'

async function onRedis() {
  const { url, stop } = await startRedis()
  return { backing: { redis: { url } }, stop }
}

function onDisk() {
  const dir = mkdtempSync(join(tmpdir(), 'pagekeep-'))
  return { backing: { disk: { dir } }, stop: () => rmSync(dir, { recursive: true, force: true }) }
}

/** A Map that is reached by messages. Keyv on Redis would be handed to the Redis store, and keyv-file is for one process. */
const onKeyv = () => ({ backing: { keyv: new Map() }, stop() {} })

function answerKeyv(child, data, [method, ...args]) {
  const result = data[method](...args)
  // A process that is being stopped needs no answer.
  child.send({ fromKeyv: [method === 'set' ? true : result] }, () => {})
}

/** `start()` gives an empty `backing` for `startProcess`, and `stop`. */
export const stores = [
  { name: 'Redis', skip: lacks('redis-server'), start: onRedis },
  { name: 'disk', skip: false, start: onDisk },
  { name: 'Keyv', skip: false, start: onKeyv },
]

/**
 * Runs the app on the build that is named 'today' or after a release. The caller must `stop()` it. `sql` has the
 * `config` of a PostgreSQL database to track, and may have `listen`.
 */
export async function startProcess(name, backing = {}, { staticDir, sql } = {}) {
  const entryPoints = entryPointsOf(buildOf(name))
  const settings = JSON.stringify({ name, entryPoints, backing, staticDir, sql })
  const child = fork(new URL('entry.js', import.meta.url), [settings], { execArgv: [], serialization: 'advanced' })
  const exited = once(child, 'exit')
  child.on('message', ({ keyv }) => keyv && answerKeyv(child, backing.keyv, keyv))
  const { listening, command } = connect(child)
  const ask = (commandName, ...args) => command(commandName)(...args)
  const site = client(await listening)
  const request = (path, { headers, ...rest } = {}) =>
    site.request(path, { ...rest, headers: { host: HOST, ...headers } })
  const get = (path, headers) => request(path, { headers })
  return {
    name,
    port: site.port,
    ask,
    request,
    get,
    cache: (method, ...args) => ask('cache', method, ...args),
    /** Requests a page that must be a miss, and waits until it is stored. */
    async render(path, headers) {
      const before = await ask('stores')
      const response = await get(path, headers)
      expect(response.outcome, `${path} on the ${name} build`).toBe('miss')
      await waitUntil(`${path} is stored`, async () => (await ask('stores')) > before)
      return response
    },
    /** Ends the process without closing its cache, as a crash does. */
    async stop() {
      child.kill('SIGKILL')
      await exited
    },
  }
}

/**
 * Runs a release and today's build on one empty store for the tests of a suite, and gives them by name. Neither may
 * report an error. `optionsOf(name)` gives the last argument of `startProcess`.
 */
export function useSites(row, release, optionsOf = () => ({})) {
  const sites = {}
  let store
  beforeAll(async () => {
    store = await row.start()
    for (const name of [release.name, 'today']) sites[name] = await startProcess(name, store.backing, optionsOf(name))
  })
  afterEach(async () => {
    for (const site of Object.values(sites)) expect(await site.ask('errors')).toEqual([])
  })
  afterAll(async () => {
    await Promise.all(Object.values(sites).map((site) => site.stop()))
    await store?.stop()
  })
  return sites
}

export async function expectHit(site, request, { text }) {
  expect(await site.get(...request), `${request[0]} on the ${site.name} build`).toMatchObject({ outcome: 'hit', text })
}
