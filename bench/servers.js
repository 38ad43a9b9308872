/* Starts the servers under test, all on loopback. They get one core, and the load and Redis get the other. */
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'

export const SERVER_CORE = '0'
export const LOAD_CORE = '1'

const children = []
const folder = mkdtempSync(join(tmpdir(), 'pagekeep-bench-'))
// The proxies' workers drop their privileges.
chmodSync(folder, 0o755)
process.on('SIGINT', () => process.exit(130))
process.on('exit', () => {
  for (const child of children) child.kill()
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 })
})

export const isInstalled = (program) => spawnSync('sh', ['-c', 'command -v "$1"', 'sh', program]).status === 0

function launch(core, command, options) {
  const child = spawn('taskset', ['-c', core, ...command], { stdio: 'ignore', ...options })
  children.push(child)
  return child
}

export async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await once(probe.close(), 'close')
  return port
}

async function launchOnPort(core, commandFor) {
  const port = await freePort()
  const command = commandFor(port)
  launch(core, command)
  for (let tries = 0; tries < 200; tries++) {
    const socket = connect(port, '127.0.0.1')
    if (
      await once(socket, 'connect').then(
        () => socket.destroy(),
        () => sleep(100),
      )
    )
      return port
  }
  throw new Error(`${command[0]} did not start`)
}

export async function startRedis() {
  const port = await launchOnPort(LOAD_CORE, (port) => [
    'redis-server',
    '--port',
    `${port}`,
    '--bind',
    '127.0.0.1',
    '--save',
    '',
    '--dir',
    folder,
  ])
  return `redis://127.0.0.1:${port}`
}

/** Runs a Node script that sends its port, and then answers each message with one of its own. */
export async function startScript(file, argument) {
  // V8 would otherwise compact an idle server's heap while another is being measured.
  const command = [process.execPath, '--no-memory-reducer', file, argument]
  const env = { ...process.env, NODE_ENV: 'production' }
  const child = launch(SERVER_CORE, command, { env, stdio: ['ignore', 'inherit', 'inherit', 'ipc'] })
  const [port] = await once(child, 'message', { signal: AbortSignal.timeout(30_000) })
  return {
    port,
    pid: child.pid,
    stop: () => child.kill(),
    ask: async (message) => child.send(message) && (await once(child, 'message'))[0],
  }
}

export async function startApp(name) {
  const server = await startScript(join(import.meta.dirname, 'serve.js'), name)
  return { ...server, renders: () => server.ask('count') }
}

function nginx(port, origin) {
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${folder}/${kind};`,
  )
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; worker_processes 1; pid ${folder}/nginx.pid; events {}
    http {
      access_log off; sendfile on; keepalive_requests 10000000; open_file_cache max=100; ${paths.join(' ')}
      proxy_cache_path ${folder}/cache keys_zone=pages:1m;
      server { listen 127.0.0.1:${port}; location / { proxy_cache pages; proxy_pass http://127.0.0.1:${origin}; } }
    }`,
  )
  return ['nginx', '-e', 'stderr', '-c', join(folder, 'nginx.conf')]
}

function varnish(port, origin) {
  return [
    'varnishd',
    '-F',
    '-a',
    `127.0.0.1:${port}`,
    '-b',
    `127.0.0.1:${origin}`,
    '-T',
    'none',
    '-n',
    join(folder, 'varnish'),
  ]
}

export const proxies = {
  Varnish: { program: 'varnishd', command: varnish },
  nginx: { program: 'nginx', command: nginx },
}

export async function startProxy(name) {
  const origin = await startApp('origin')
  return { ...origin, port: await launchOnPort(SERVER_CORE, (port) => proxies[name].command(port, origin.port)) }
}
