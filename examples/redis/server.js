// @ts-check
import cluster from 'node:cluster'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import path from 'node:path'
import { startLocalRedis } from './local-redis.js'

/** @param {string} text */
function parsePort(text) {
  if (/^\d+$/.test(text) && Number(text) <= 65535) return Number(text)
  throw new Error(`PORT must be a whole number from 0 to 65535, not ${JSON.stringify(text)}.`)
}

/** @param {string} dir */
async function chooseRedis(dir) {
  if (process.env.REDIS_URL) {
    // The URL is not shown, since it may hold a password.
    console.log('Using the Redis at REDIS_URL.')
    return process.env.REDIS_URL
  }
  const url = await startLocalRedis(dir)
  console.log(`REDIS_URL is not set, so the example started its own redis-server at ${url}`)
  return url
}

/**
 * @param {{ name: string, port: number, redisUrl: string, noticeFile: string }} settings
 * @returns {Promise<number>} the port, which all workers share
 */
function startWorker(settings) {
  const worker = cluster.fork({ EXAMPLE_SETTINGS: JSON.stringify(settings) })
  process.on('exit', () => worker.process.kill())
  return new Promise((resolve, reject) => {
    worker.on('listening', ({ port }) => resolve(port))
    worker.on('message', (reason) => reject(new Error(reason)))
    worker.on('exit', () => reject(new Error(`Process ${settings.name} ended.`)))
  })
}

/** @param {string} address */
function welcome(address) {
  return `
Processes A and B take turns to answer at ${address}

  1. Run this a few times. One process renders the page, and then both serve it as a hit.
       curl -si ${address}/
  2. Change the notice through either process.
       curl -X PUT -d 'Closed on Monday' ${address}/notice
  3. Ask for the page again. Neither process serves the old one.

Press Ctrl+C to stop.`
}

async function main() {
  const port = parsePort(process.env.PORT || '3000')
  const dir = mkdtempSync(path.join(tmpdir(), 'pagekeep-example-'))
  process.on('exit', () => rmSync(dir, { recursive: true, force: true }))
  // A signal alone would skip the exit listeners, which stop the other processes.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit())

  const noticeFile = path.join(dir, 'notice.txt')
  writeFileSync(noticeFile, 'Open every day')
  const redisUrl = await chooseRedis(dir)

  cluster.schedulingPolicy = cluster.SCHED_RR
  cluster.setupPrimary({ exec: path.join(import.meta.dirname, 'worker.js') })
  const [shared] = await Promise.all(['A', 'B'].map((name) => startWorker({ name, port, redisUrl, noticeFile })))
  console.log(welcome(`http://127.0.0.1:${shared}`))
}

main().catch((error) => {
  console.error(`The example could not start. ${error.message}`)
  process.exit(1)
})
