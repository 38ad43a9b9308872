/* One process of the soak. Half of its pages show a file and have a tag, and half show a row of PostgreSQL. Run with --expose-gc. */
import { readFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { join } from 'node:path'
import express from 'express'
import { cacheContext, responseCache } from 'pagekeep'
import { redisStore } from 'pagekeep/redis'
import { trackSql } from 'pagekeep/sql'
import pg from 'pg'
import { html } from './page.js'

const [url, data, place, database] = process.argv.slice(2)
const holes = place === 'wrap' ? undefined : { visitor: (req) => req.get('x-visitor') }
const cache = responseCache({
  store: redisStore({ url, local: '8mb' }),
  holes,
  version: place,
  ttl: '20s',
  staleWhileRevalidate: '10s',
  warnings: false,
})

// The process with holes revalidates, so the soak covers both ways, and the two side by side.
trackSql(cache, pg, { revalidate: holes !== undefined })
const pool = new pg.Pool(JSON.parse(database))
let failures = 0
cache.on('clearFailed', () => failures++)
const show = (res, value) => res.send(`${value};${holes ? cacheContext().hole('visitor') : ''};${html.slice(0, 4000)}`)

const app = express()
app.get('/update/:id/:value', async ({ params }, res) => {
  const before = failures
  await pool.query('UPDATE posts SET title = $1 WHERE id = $2', [params.value, params.id])
  res.sendStatus(failures === before ? 204 : 202)
})
app.get('/invalidate/:id', (req, res) =>
  cache.invalidate(`items:${req.params.id}`).then(
    () => res.sendStatus(204),
    () => res.sendStatus(202),
  ),
)
if (holes) app.use(cache)
app.get('/items/:id', async (req, res) => {
  const value = await cacheContext().fragment(`item ${req.params.id}`, { tags: `items:${req.params.id}` }, () =>
    readFile(join(data, req.params.id), 'utf8'),
  )
  show(res, value)
})
app.get('/rows/:id', async (req, res) => {
  const { rows } = await pool.query('SELECT title FROM posts WHERE id = $1', [req.params.id])
  show(res, Number(rows[0].title) || 0)
})

const server = createServer(holes ? app : cache.wrap(app)).listen(0, '127.0.0.1', () =>
  process.send(server.address().port),
)
server.keepAliveTimeout = 0
process.on('message', () => {
  gc()
  gc()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  process.send(heapUsed + arrayBuffers)
})
process.on('disconnect', () => process.exit())
