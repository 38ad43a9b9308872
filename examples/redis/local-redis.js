// @ts-check
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:net'

const host = '127.0.0.1'

async function freePort() {
  const server = createServer().listen(0, host)
  await once(server, 'listening')
  const { port } = /** @type {import('node:net').AddressInfo} */ (server.address())
  await once(server.close(), 'close')
  return port
}

/**
 * Runs a redis-server that saves nothing, until this process exits.
 *
 * @param {string} dir its working folder
 * @returns {Promise<string>} its URL
 */
export async function startLocalRedis(dir) {
  const port = await freePort()
  const args = ['--bind', host, '--port', String(port), '--save', '']
  const redis = spawn('redis-server', args, { cwd: dir, stdio: ['ignore', 'pipe', 'inherit'] })
  process.on('exit', () => redis.kill())

  return new Promise((resolve, reject) => {
    let log = ''
    redis.stdout.on('data', (text) => {
      log = (log + text).slice(-2000)
      if (/ready to accept connections/i.test(log)) resolve(`redis://${host}:${port}`)
    })
    redis.on('error', ({ message }) => {
      reject(new Error(`redis-server could not be run (${message}). Install it, or set REDIS_URL.`))
    })
    redis.on('close', () => reject(new Error(`redis-server ended:\n${log}`)))
  })
}
