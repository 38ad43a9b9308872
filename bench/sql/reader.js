/* A process that reads posts by primary key whenever it is told to, and answers with the time that each read took. */
import { createRequire } from 'node:module'
import { memoryStore, responseCache } from 'pagekeep'
import { trackSql } from 'pagekeep/sql'
import { SET_UP } from './databases.js'
import { timePagesOnRequest } from './timed-pages.js'

const { name, from, config, isTracked } = JSON.parse(process.argv[2])
const driver = createRequire(from)(name)
const SQL = 'SELECT * FROM posts WHERE id = ?'

const readers = {
  pg() {
    const [pool, text] = [new driver.Pool(config), SQL.replace('?', '$1')]
    return (id) => pool.query(text, [id])
  },
  mysql2() {
    const pool = driver.createPool(config).promise()
    return (id) => pool.execute(SQL, [id])
  },
  'better-sqlite3'() {
    const statement = driver(':memory:').exec(SET_UP.join(';')).prepare(SQL)
    return (id) => statement.get(id)
  },
}

const cache = responseCache({ store: memoryStore({ maxSize: 1024 * 1024 }), warnings: false })
const tracking = isTracked ? trackSql(cache, driver) : undefined
const read = readers[name]()
await read(1)
await tracking?.ready

timePagesOnRequest(cache, read, { isTracked, recordTag: ':row:' })
