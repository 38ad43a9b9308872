/* The time of a read by primary key within a render. One process tracks its driver and one does not, and they take turns. */
import { spawn } from 'node:child_process'
import { existsSync } from 'node:fs'
import { cpus } from 'node:os'
import { join } from 'node:path'
import { median } from '../load.js'
import { table } from '../report.js'
import { isInstalled, SERVER_CORE } from '../servers.js'
import { newDatabase } from './databases.js'

/** One process may be luckier than another throughout, so there are several pairs. A turn is of 10 pages. */
const [PAIRS, WARM_UP_PAGES, TURNS, PAGES] = [3, 300, 40, 10]
const INSTALLED = join(import.meta.dirname, '../../test/sources/sql/installed/')

async function startReader({ script = join(import.meta.dirname, 'reader.js'), ...settings }) {
  const pinned = isInstalled('taskset') ? ['taskset', '-c', SERVER_CORE] : []
  const [program, ...args] = [...pinned, process.execPath, script]
  const child = spawn(program, [...args, JSON.stringify(settings)], { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] })
  let waiting
  child.on('message', (time) => waiting.resolve(time)).on('exit', () => waiting.reject(new Error('a reader ended')))
  const answer = () =>
    new Promise((resolve, reject) => {
      waiting = { resolve, reject }
    })
  await answer()
  return { time: (pages) => child.send(pages) && answer(), stop: () => child.kill() }
}

/** `[untracked, tracked]` for each turn, in microseconds a read. */
async function timePair(settings) {
  const readers = await Promise.all([false, true].map((isTracked) => startReader({ ...settings, isTracked })))
  for (const reader of readers) await reader.time(WARM_UP_PAGES)
  const turns = Array.from({ length: TURNS }, () => [])
  for (const [at, turn] of turns.entries())
    for (const side of at % 2 ? [0, 1] : [1, 0]) turn[side] = await readers[side].time(PAGES)
  for (const reader of readers) reader.stop()
  return turns
}

const ratioOf = (turns) => median(turns.map(([untracked, tracked]) => tracked / untracked))

export async function measureReads() {
  const drivers = [
    { name: 'pg', from: import.meta.filename, config: await newDatabase('postgres') },
    { name: 'mysql2', from: import.meta.filename, config: await newDatabase('mariadb') },
    ...(existsSync(join(INSTALLED, 'node_modules/better-sqlite3'))
      ? [{ name: 'better-sqlite3', from: INSTALLED }]
      : []),
  ]
  return compareReads(drivers, 'A read by primary key')
}

/** A table with a row for each driver. One with a `script` is timed by that in place of reader.js. */
export async function compareReads(drivers, heading, pairCount = PAIRS) {
  const rows = []
  for (const settings of drivers) {
    const pairs = []
    while (pairs.length < pairCount) pairs.push(await timePair(settings))
    const times = [0, 1].map((side) => `${median(pairs.flat().map((turn) => turn[side])).toFixed(1)} µs`)
    const [ratio, each] = [ratioOf(pairs.flat()), pairs.map((turns) => ratioOf(turns).toFixed(2))]
    rows.push([settings.name, ...times, `${ratio.toFixed(3)} (${each.join(', ')})`])
  }
  return `Node ${process.version} on ${cpus().length} cores of ${cpus()[0].model}.

${table([heading, 'Untracked', 'Tracked', 'Ratio (and of each pair)'], rows)}`
}
