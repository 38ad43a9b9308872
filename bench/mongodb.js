/* node bench/mongodb.js: what tracking adds to a read by `_id` and to a write. bench/README.md has the method. */
import { join } from 'node:path'
import { responseCache } from 'pagekeep'
import { trackMongo } from 'pagekeep/mongodb'
import { redisStore } from 'pagekeep/redis'
import { requireForMongodb } from './apps/installed.js'
import { table } from './report.js'
import { startServer } from './servers-of-tests.js'
import { newBlog } from './sql/databases.js'
import { compareReads } from './sql/reads.js'
import { startRelay } from './sql/trips.js'

/** One pair of processes for each package, since these reads take far longer than SQL's. */
const PAIRS = 1
const TIMES = 100
const mongodb = requireForMongodb('mongodb-6')
const [server, redis] = await Promise.all([startServer('mongodb'), startServer('redis')])
const { url } = server.createDatabase()
const client = await mongodb.MongoClient.connect(url)
const posts = client.db().collection('posts')

const edit = (_id) => ({ filter: { _id }, update: { $inc: { edits: 1 } } })
const update = ({ filter, update }, options) => posts.updateOne(filter, update, options)
const inTransaction = (end) => (n) =>
  client.withSession(async (session) => {
    session.startTransaction()
    for (const id of [n, n + 1, n + 2]) await update(edit(id), { session })
    await session[end]()
  })
const writes = {
  'An update of one document': (n) => update(edit(n)),
  'An insert': () => posts.insertOne({ title: 'New' }),
  'An update by a filter': () => posts.updateMany({ user_id: 1 }, { $inc: { edits: 1 } }),
  'A bulk write of three updates': (n) => posts.bulkWrite([n, n + 1, n + 2].map((id) => ({ updateOne: edit(id) }))),
  'A transaction of three writes': inTransaction('commitTransaction'),
  'A transaction that is aborted': inTransaction('abortTransaction'),
}

async function measureTrips() {
  const relay = await startRelay(redis.url)
  const cache = responseCache({ store: redisStore({ url: relay.url, timeout: '10s' }) })
  const tracking = trackMongo(cache, mongodb)
  await update(edit(1))
  await tracking.ready
  const rows = []
  for (const [name, write] of Object.entries(writes)) {
    const before = relay.trips
    for (let n = 1; n <= TIMES; n++) await write(n)
    const trips = (relay.trips - before) / TIMES
    rows.push([name, trips.toFixed(2)])
  }
  await cache.close()
  return table(['A write', 'Round trips to Redis'], rows)
}

try {
  await posts.insertMany(newBlog().posts.map(({ id, ...post }) => ({ _id: id, ...post })))
  console.log(`${await measureTrips()}\n`)
  const script = join(import.meta.dirname, 'mongodb/reader.js')
  const readers = ['mongodb-6', 'mongoose-8'].map((name) => ({ name, url, script }))
  console.log(await compareReads(readers, 'A read by `_id`', PAIRS))
} finally {
  await client.close()
  await Promise.all([server.stop(), redis.stop()])
}
process.exit()
