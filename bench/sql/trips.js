/* Round trips to Redis for a write, counted by a relay between the store and the server. */
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { responseCache } from 'pagekeep'
import { redisStore } from 'pagekeep/redis'
import { trackSql } from 'pagekeep/sql'
import pg from 'pg'
import { table } from '../report.js'
import { startRedis } from '../servers.js'
import { COMMENTS, newDatabase } from './databases.js'

const TIMES = 100

export async function startRelay(url) {
  const relay = { trips: 0 }
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port: new URL(url).port, noDelay: true })
    let isAnswered = true
    near.on('data', () => {
      if (isAnswered) relay.trips++
      isAnswered = false
    })
    far.on('data', () => {
      isAnswered = true
    })
    near.on('error', () => far.destroy()).pipe(far)
    far.on('error', () => near.destroy()).pipe(near)
  })
  await once(server.listen(0, '127.0.0.1').unref(), 'listening')
  return Object.assign(relay, { url: `redis://127.0.0.1:${server.address().port}` })
}

const edit = (id) => `UPDATE posts SET title = 'New' WHERE id = ${id}`
const comment = (id) => `INSERT INTO comments VALUES (${COMMENTS + id}, 1, 'New')`
const writes = {
  'An UPDATE of one row': (n) => [edit(n)],
  'An INSERT': (n) => [comment(n)],
  'A DELETE that cascades': (n) => [`DELETE FROM posts WHERE id = ${500 + n}`],
  'An UPDATE of every row': () => ["UPDATE users SET name = 'New'"],
  'A transaction of three writes': (n) => ['BEGIN', edit(n), edit(n + 1), comment(500 + n), 'COMMIT'],
  'A transaction that is rolled back': (n) => ['BEGIN', edit(n), 'ROLLBACK'],
}

export async function measureTrips() {
  const relay = await startRelay(await startRedis())
  const cache = responseCache({ store: redisStore({ url: relay.url, timeout: '10s' }) })
  const tracking = trackSql(cache, pg)
  const client = new pg.Client(await newDatabase('postgres'))
  await client.connect()
  await client.query(edit(1))
  await tracking.ready
  const rows = []
  for (const [name, statements] of Object.entries(writes)) {
    const before = relay.trips
    for (let n = 1; n <= TIMES; n++) for (const statement of statements(n)) await client.query(statement)
    const trips = (relay.trips - before) / TIMES
    rows.push([name, trips.toFixed(2)])
  }
  await Promise.all([client.end(), cache.close()])
  return table(['A write', 'Round trips to Redis'], rows)
}
