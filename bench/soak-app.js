/* One process of the soak. Its data is a folder of numbers. Run with --expose-gc. */
import { readFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { join } from 'node:path'
import express from 'express'
import { cacheContext, responseCache } from 'pagekeep'
import { redisStore } from 'pagekeep/redis'
import { html } from './page.js'

const [url, data, place] = process.argv.slice(2)
const holes = place === 'wrap' ? undefined : { visitor: (req) => req.get('x-visitor') }
const cache = responseCache({
  store: redisStore({ url, local: '8mb' }),
  holes,
  version: place,
  ttl: '20s',
  staleWhileRevalidate: '10s',
  warnings: false,
})

const app = express()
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
  res.send(`${value};${holes ? cacheContext().hole('visitor') : ''};${html.slice(0, 4000)}`)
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
