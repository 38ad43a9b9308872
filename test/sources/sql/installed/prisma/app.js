/* Stores a few pages that read through Prisma, with or without the extension. Warnings go to standard error. */
import { once } from 'node:events'
import express from 'express'
import pg from 'pg'
import { responseCache } from '../../../../../dist/index.js'
import { trackSql } from '../../../../../dist/sources/sql/index.js'
import { connectPrisma } from './client.js'

const { config, isExtended } = JSON.parse(process.argv[2])
const cache = responseCache()
const tracking = trackSql(cache, pg)
const db = isExtended ? connectPrisma(config).$extends(tracking.prisma) : connectPrisma(config)
const app = express()
  .use(cache)
  .get('/:n', async (_req, res) => res.json(await db.post.findMany()))
const server = app.listen(0, '127.0.0.1')
await once(server, 'listening')
for (const n of [1, 2, 3]) await (await fetch(`http://127.0.0.1:${server.address().port}/${n}`)).text()
server.close()
await Promise.all([cache.close(), db.$disconnect()])
