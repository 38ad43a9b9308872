import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { createClient } from '@keyv/redis'
import { freePort } from './http.ts'
import { findProgram } from './requirements.ts'

const HOST = '127.0.0.1'
const SLOTS = 16384

/** Polls by count, so that a fake clock does not affect it. */
export async function waitUntil(what, check) {
  for (let tries = 0; tries < 1000; tries++) {
    if (await check()) return
    await sleep(25)
  }
  throw new Error(`Gave up waiting until ${what}`)
}

async function send(port, password, args) {
  const client = createClient({ socket: { host: HOST, port, reconnectStrategy: false }, password })
  client.on('error', () => {})
  await client.connect()
  try {
    return await client.sendCommand(args.map((arg) => (Buffer.isBuffer(arg) ? arg : String(arg))))
  } finally {
    if (client.isOpen) client.destroy()
  }
}

/** A server of the caller's own, who must `stop()` it. It saves only when told to, and `restart()` loads that snapshot. */
export async function startRedis({ args = [], port: wanted, config = '', password } = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'pagekeep-redis-'))
  const file = join(dir, 'redis.conf')
  const login = password ? `requirepass "${password}"\n` : ''
  writeFileSync(file, `bind ${HOST}\ndir "${dir}"\nsave ""\nrepl-diskless-sync-delay 0\n${login}${config}\n`)
  let port = wanted ?? (await freePort())
  let child
  const killNow = () => child?.kill('SIGKILL')

  function launch() {
    child = spawn(findProgram('redis-server'), [file, '--port', port, ...args].map(String))
    let log = ''
    return new Promise((resolve, reject) => {
      const read = (text) => {
        log = (log + text).slice(-4000)
        if (/ready to accept connections|\+monitor/i.test(log)) resolve()
      }
      child.stdout.on('data', read)
      child.stderr.on('data', read)
      child.on('error', reject).on('close', () => reject(new Error(`redis-server ended:\n${log}`)))
    })
  }

  async function kill() {
    if (child.exitCode !== null || child.signalCode !== null) return
    killNow()
    await once(child, 'exit')
  }

  async function stop() {
    await kill()
    process.off('exit', killNow)
    rmSync(dir, { recursive: true, force: true })
  }

  process.setMaxListeners(process.getMaxListeners() + 1).on('exit', killNow)
  for (let tries = 1; ; tries++) {
    try {
      await launch()
      break
    } catch (error) {
      // Another test may have taken the port since it was found free.
      if (wanted || tries === 3) {
        await stop()
        throw error
      }
      port = await freePort()
    }
  }
  return {
    url: `redis://${password ? `:${encodeURIComponent(password)}@` : ''}${HOST}:${port}`,
    port,
    dir,
    command: (...words) => send(port, password, words),
    kill,
    freeze: () => void child.kill('SIGSTOP'),
    thaw: () => void child.kill('SIGCONT'),
    restart: () => kill().then(launch),
    stop,
  }
}

const stopAll = (servers) => Promise.all(servers.map((server) => server.stop()))

/** Three masters, each with a third of the slots. */
export async function startCluster() {
  const nodes = []
  try {
    const buses = []
    for (let index = 0; index < 3; index++) {
      buses.push(await freePort())
      const node = await startRedis({ args: ['--cluster-enabled', 'yes', '--cluster-port', buses[index]] })
      nodes.push(node)
      const [first, next] = [index, index + 1].map((part) => Math.floor((part * SLOTS) / 3))
      await node.command('CLUSTER', 'ADDSLOTSRANGE', first, next - 1)
      await node.command('CLUSTER', 'SET-CONFIG-EPOCH', index + 1)
      for (let other = 0; other < index; other++) {
        await node.command('CLUSTER', 'MEET', HOST, nodes[other].port, buses[other])
      }
    }
    for (const node of nodes) {
      await waitUntil('the cluster is up', async () => /cluster_state:ok/.test(await node.command('CLUSTER', 'INFO')))
    }
  } catch (error) {
    await stopAll(nodes)
    throw error
  }
  return { nodes, urls: nodes.map(({ url }) => url), stop: () => stopAll(nodes) }
}

export async function startReplica(master) {
  const replica = await startRedis({ args: ['--replicaof', HOST, master.port] })
  await waitUntil('the replica has caught up', async () =>
    /master_link_status:up/.test(await replica.command('INFO', 'replication')),
  )
  return replica
}

/** A master, its replica and one sentinel. `options` is for `createSentinel`. */
export async function startSentinel() {
  const name = 'pages'
  const servers = []
  try {
    const master = await startRedis()
    servers.push(master)
    const replica = await startReplica(master)
    servers.push(replica)
    const config = `sentinel monitor ${name} ${HOST} ${master.port} 1\nsentinel down-after-milliseconds ${name} 2000`
    const sentinel = await startRedis({ args: ['--sentinel'], config })
    servers.push(sentinel)
    const options = { name, sentinelRootNodes: [{ host: HOST, port: sentinel.port }] }
    return { name, master, replica, sentinel, options, stop: () => stopAll(servers) }
  } catch (error) {
    await stopAll(servers)
    throw error
  }
}
