// One process of a blog on Redis and PostgreSQL, with the built package. It keeps its title in memory.
import express from 'express'
import { doNotCache, responseCache } from 'pagekeep'
import { cacheAdmin } from 'pagekeep/admin'
import { redisStore } from 'pagekeep/redis'
import { trackSql } from 'pagekeep/sql'
import pg from 'pg'

const { redis, database, token, shadow } = JSON.parse(process.argv[2])
const cache = responseCache({ store: redisStore({ url: redis, timeout: '20s' }), shadow, warnings: false })
const tracking = trackSql(cache, pg)
const pool = new pg.Pool({ connectionString: database })
const readTitle = async () => (await pool.query('SELECT title FROM settings')).rows[0].title
let title = await readTitle()
await tracking.ready

const app = express()
app.use('/_cache', cacheAdmin(cache, { token })).use(cache)
app.get('/posts/:id', async (req, res) => {
  const { rows } = await pool.query('SELECT title FROM posts WHERE id = $1', [req.params.id])
  res.send(`<h1>${title}</h1>\n<p>${rows[0].title}</p>`)
})
app.get('/checkout', doNotCache(), (_req, res) => res.send('Checkout'))
app.get('/news', (_req, res) => res.set('Cache-Control', 'max-age=0').send('News'))
app.post('/edit', async (_req, res) => {
  await pool.query("UPDATE posts SET title = 'Edited' WHERE id = 7")
  res.end()
})
app.post('/rename', async (_req, res) => {
  await pool.query("UPDATE settings SET title = 'New'")
  title = await readTitle()
  res.end()
})
const server = app.listen(0, '127.0.0.1', () => process.send({ call: 0, result: server.address().port }))
process.on('disconnect', () => process.exit())
