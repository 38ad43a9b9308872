/*
 * Memory under a million statements that all differ. They are handed to the tracker as an adapter would hand them, under a
 * real catalog, since a server would take minutes to run them.
 */
import { setImmediate as nextTurn } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { memoryStore, responseCache } from 'pagekeep'
import pg from 'pg'
import { internalsOf } from '../../dist/internals.js'
import { SourceHost } from '../../dist/sources/host.js'
import { Connection } from '../../dist/sources/sql/connection.js'
import { Watcher } from '../../dist/sources/sql/watcher.js'
import { table } from '../report.js'
import { newDatabase } from './databases.js'
import { renderer } from './rendering.js'

const MARKS = [100_000, 500_000, 1_000_000]
const MB = 1024 * 1024

async function retained() {
  setFlagsFromString('--expose-gc')
  for (let pass = 0; pass < 3; pass++) {
    await nextTurn()
    runInNewContext('gc')()
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return (heapUsed + arrayBuffers) / MB
}

export async function measureMemory() {
  const pool = new pg.Pool(await newDatabase('postgres'))
  const cache = responseCache({ store: memoryStore({ maxSize: 4 * MB }), warnings: false })
  const watcher = new Watcher()
  watcher.hosts = [new SourceHost(internalsOf(cache, 'the benchmark'), 'sql', {})]
  const ask = (statements) => Promise.all(statements.map(async (sql) => (await pool.query(sql)).rows))
  const database = watcher.database('postgres', ask)
  const connection = new Connection(watcher, database)
  await database.load()
  if (!database.hasCatalog) throw new Error('the catalog was not read')

  const send = (sql, rows) => connection.end(connection.start(sql), { result: { rows }, inTransaction: false })
  const render = renderer(cache)
  const before = await retained()
  const grown = []
  let id = 0
  for (const mark of MARKS) {
    while (id < mark) {
      await render(async () => {
        for (let read = 0; read < 80; read++) send(`SELECT * FROM posts WHERE id = ${++id}`, [{ id }])
      })
      for (let write = 0; write < 20; write++) await send(`UPDATE posts SET title = 'New' WHERE id = ${++id}`, [])
      await nextTurn()
    }
    grown.push((await retained()) - before)
  }
  await Promise.all([pool.end(), cache.close()])
  return table(
    ['Distinct statements', ...MARKS.map((mark) => mark.toLocaleString('en'))],
    [['Memory retained', ...grown.map((size) => `${size.toFixed(1)} MB`)]],
  )
}
