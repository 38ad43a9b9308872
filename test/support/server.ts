import { execFile, spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, renameSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { freePort } from './http.ts'
import { findProgram } from './requirements.ts'

export const HOST = '127.0.0.1'

/** PostgreSQL and memcached refuse to run as root, so root runs every server as `nobody`. */
const owner = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {}
/** Without the developer's PGHOST, MYSQL_PWD and the like. */
const options = { ...owner, cwd: tmpdir(), env: { PATH: process.env.PATH, LC_ALL: 'C' } }

/** Its input closes when the test process ends, even by SIGKILL. */
const WATCHDOG = 'read line; kill -s "$1" "$2"; sleep 1; rm -rf "$3"'

const remove = (dir) => rmSync(dir, { recursive: true, force: true })

function makeFolder(program) {
  const dir = mkdtempSync(join(tmpdir(), `pagekeep-${program}-`))
  if (owner.uid) chownSync(dir, owner.uid, owner.gid)
  return dir
}

/** Runs a program to its end as the servers' user, and gives what it printed. */
export async function run(program, args) {
  return (await promisify(execFile)(findProgram(program), args.map(String), options)).stdout
}

/** The data folder that `program` makes from `argsFor(dir)`. It is made once for each install, and kept between runs. */
export async function initialFolder(program, argsFor) {
  const recipe = JSON.stringify([statSync(findProgram(program)).mtimeMs, process.getuid?.(), argsFor('')])
  const kept = join(tmpdir(), `pagekeep-${program}-${createHash('sha256').update(recipe).digest('hex').slice(0, 16)}`)
  if (existsSync(kept)) return kept
  const dir = makeFolder(program)
  try {
    await run(program, argsFor(dir))
    renameSync(dir, kept)
  } catch (error) {
    remove(dir)
    // Another test may have made it first.
    if (!existsSync(kept)) throw error
  }
  return kept
}

/**
 * Starts `program` with `argsFor({ dir, port })` in a copy of the folder `from`, and waits until its log matches `ready`.
 * `signal` must end it and its children at once. `kill()` and `restart()` keep the port and the data, and `stop()` does not.
 */
export async function startServer(program, { from, argsFor, ready, signal = 'KILL' }) {
  const dir = makeFolder(program)
  let port
  let child
  let closed

  function launch() {
    child = spawn(findProgram(program), argsFor({ dir, port }).map(String), options)
    const watchdog = spawn('sh', ['-c', WATCHDOG, 'sh', signal, String(child.pid), dir], {
      stdio: ['pipe', 'ignore', 'ignore'],
      detached: true,
    })
    closed = once(child, 'close').finally(() => watchdog.kill('SIGKILL'))
    let log = ''
    return new Promise((resolve, reject) => {
      const read = (text) => {
        log = (log + text).slice(-4000)
        if (ready.test(log)) resolve()
      }
      child.stdout.on('data', read)
      child.stderr.on('data', read)
      closed.then(() => reject(new Error(`${program} ended:\n${log}`)), reject)
    })
  }

  async function kill(how = signal) {
    child?.kill(`SIG${how}`)
    await closed
  }

  const stop = () => kill().finally(() => remove(dir))

  try {
    if (from) await run('cp', ['-Rp', `${from}/.`, dir])
    for (let tries = 1; ; tries++) {
      port = await freePort()
      try {
        await launch()
        return { port, dir, pid: () => child.pid, kill, restart: () => kill().then(launch), stop }
      } catch (error) {
        // Another test may have taken the port since it was found free.
        if (tries === 3) throw error
      }
    }
  } catch (error) {
    await stop()
    throw error
  }
}
