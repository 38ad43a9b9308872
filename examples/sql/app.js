// @ts-check
import ejs from 'ejs'
import express from 'express'
import { responseCache } from 'pagekeep'
import { z } from 'zod'
import { Database } from './database.js'
import { Posts } from './posts.js'

const oneMinute = 60_000

const listing = ejs.compile(`<!doctype html><title>Posts</title>
<% for (const post of posts) { %><p><a href="/posts/<%= post.id %>"><%= post.title %></a></p>
<% } %>`)
const article = ejs.compile('<!doctype html><title><%= title %></title><h1><%= title %></h1>\n')

/** @param {() => number} now the clock of both the site and its cache */
export async function createApp(now = Date.now) {
  const cache = responseCache({ ttl: '1h', statuses: [200, 404], now })
  const database = new Database(cache)
  const posts = new Posts(database, now)
  await posts.save([
    { id: 1, title: 'Tag on read', publishAt: now(), withdrawAt: null },
    { id: 2, title: 'Invalidate after commit', publishAt: now(), withdrawAt: null },
    { id: 3, title: 'Right on time', publishAt: now() + oneMinute, withdrawAt: null },
  ])

  const time = z.iso.datetime({ offset: true }).transform((text) => Date.parse(text))
  const batch = z.array(
    z.strictObject({
      id: z.int().positive(),
      title: z.string().trim().min(1),
      publishAt: time.default(now),
      withdrawAt: time.nullable().default(null),
    }),
  )

  const app = express()
  app.use(cache)

  app.get('/', (_req, res) => res.send(listing({ posts: posts.published() })))

  app.get('/posts/:id', (req, res) => {
    const post = /^\d{1,15}$/.test(req.params.id) ? posts.find(Number(req.params.id)) : undefined
    res.status(post ? 200 : 404).send(article(post ?? { title: 'Not found' }))
  })

  app.put('/api/posts', express.json({ type: () => true }), async (req, res) => {
    await posts.save(batch.parse(req.body))
    res.type('text').send('Committed.\n')
  })

  /** @type {express.ErrorRequestHandler} */
  const showError = (error, _req, res, next) => {
    res.type('text')
    if (error instanceof z.ZodError) res.status(400).send(`${z.prettifyError(error)}\n`)
    else if (error.status < 500) res.status(error.status).send(`${error.message}\n`)
    else if (/constraint failed/.test(error.message)) res.status(409).send(`Rolled back. ${error.message}\n`)
    else next(error)
  }
  app.use(showError)
  return { app, cache, database }
}
