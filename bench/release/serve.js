/*
 * One server of against-release.js, on the build whose entry points it is given. It answers the message `tags` with those
 * of its page, and any other with its processor time and its number of renders.
 */
import { createServer } from 'node:http'
import { pathToFileURL } from 'node:url'
import express from 'express'
import Koa from 'koa'
import pg from 'pg'
import { html } from '../page.js'

const { entryPoints, mount, database } = JSON.parse(process.argv[2])
const load = (entry) => import(pathToFileURL(entryPoints[entry].code))
const cache = (await load('pagekeep')).responseCache({ warnings: false })

/** Gives a function that reads a row, the rows of a parent and a table. */
async function trackBlog() {
  const tracking = (await load('pagekeep/sql')).trackSql(cache, pg)
  const pool = new pg.Pool(database)
  const read = async () => {
    await pool.query('SELECT * FROM posts WHERE id = $1', [7])
    await pool.query('SELECT * FROM comments WHERE post_id = $1', [7])
    await pool.query('SELECT * FROM users')
  }
  await read()
  await tracking.ready
  return read
}

const read = database && (await trackBlog())
let renders = 0
async function render() {
  renders++
  await read?.()
  return html
}

const onExpress = (app) => app.get('/', async (_req, res) => res.send(await render()))
const mounts = {
  Express: () => onExpress(express().use(cache)),
  Koa: () =>
    new Koa()
      .use(cache)
      .use(async (ctx) => {
        ctx.body = await render()
      })
      .callback(),
  wrap: () => cache.wrap(onExpress(express())),
}

const server = createServer(mounts[mount]()).listen(0, '127.0.0.1', () => process.send(server.address().port))
// On a busy machine, a connection may wait long for its next turn.
server.keepAliveTimeout = 0

process.on('message', async (message) => {
  if (message === 'tags') return process.send((await cache.get('/'))?.tags ?? [])
  const { user, system } = process.cpuUsage()
  process.send({ microseconds: user + system, renders })
})
process.on('disconnect', () => process.exit())
