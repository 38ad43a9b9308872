// @ts-check
import ejs from 'ejs'
import express from 'express'
import { cacheContext, nextChange, responseCache } from 'pagekeep'
import { cacheAdmin } from 'pagekeep/admin'
import { trackSql } from 'pagekeep/sql'
import pg from 'pg'
import { z } from 'zod'
import { seed } from './database.js'
import { tour } from './tour/index.js'

/** For the admin page. A real site keeps its own secret. */
export const token = 'keep-pages'

const page = ejs.compile(`<!doctype html><html lang="en"><title><%= title %></title>
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="stylesheet" href="/tour/style.css">
<nav><a href="/tour">Back to the tour</a> <a href="/">All posts</a></nav>
<h1><%= title %></h1><% if (locals.text) { %><p><%= locals.text %></p><% } %>
<% for (const post of locals.posts ?? []) { %><p><a href="/posts/<%= post.id %>"><%= post.title %></a></p>
<% } %>`)
const notFound = page({ title: 'Not found' })

const id = z.coerce.number().pipe(z.int32().positive())

/**
 * The body of an edit, which has this one field. Each of its messages is for the person who typed it.
 * @param {string} field
 */
function edit(field) {
  const error = `Send JSON with only a ${field}, such as {"${field}":"Some text"}.`
  const text = z
    .string({ error })
    .trim()
    .min(1, `The ${field} cannot be empty.`)
    .max(200, `The ${field} can have at most 200 characters.`)
    .regex(/^\P{Cc}+$/u, `The ${field} must be one line of text.`)
  return z.strictObject({ [field]: text }, { error })
}

/**
 * The status and the plain words for an error. The database's own message is for the terminal.
 * @param {Error & { status?: number, code?: string, type?: string }} error
 * @returns {[number, string]}
 */
function explain(error) {
  if (error instanceof z.ZodError) return [400, error.issues[0]?.message ?? '']
  // This is PostgreSQL's code for a duplicate, and only titles must be unique.
  if (error.code === '23505') return [409, 'A post with that title already exists. Choose another title.']
  if (error.type === 'entity.parse.failed') return [400, 'The request is not valid JSON.']
  if (error.status === 413) return [413, 'That is too much text.']
  if (error.status && error.status < 500) return [error.status, 'The site could not read that request.']
  console.error(error)
  return [500, 'Something went wrong. The terminal that runs the example has the details.']
}

/**
 * @param {string} url of a PostgreSQL database
 * @param {() => number} now the clock of both the site and its cache
 */
export async function createApp(url, now = Date.now) {
  const cache = responseCache({ ttl: '1h', statuses: [200, 404], now })
  // From here on, a page depends on the rows that it reads, and a write invalidates the pages that showed those rows.
  const tracking = trackSql(cache, pg)

  // The embedded database runs one query at a time.
  const pool = new pg.Pool({ connectionString: url, max: 1 })
  pool.on('error', (error) => console.error(`The database connection failed. ${error.message}`))
  await seed(pool, now())
  await tracking.ready

  /**
   * Nothing is written when a scheduled post falls due, so the page is told to expire then.
   * @template {{ publish_at: Date }} Post
   * @param {Post[]} posts
   */
  function published(posts) {
    const time = now()
    cacheContext().expireAt(nextChange(posts, { fields: ['publish_at'], now: time }))
    return posts.filter((post) => post.publish_at.getTime() <= time)
  }

  const app = express()
  // These come before the cache, so they are never stored.
  app.use(cacheAdmin(cache, { path: '/_cache', token }))
  app.use('/tour', tour(pool, token))
  app.get('/favicon.ico', (_req, res) => void res.sendStatus(204))

  app.use(cache)
  app.use(express.json({ type: () => true }))

  // What cannot be an id skips its route, and so is not found.
  app.param('id', (_req, _res, next, value) => next(id.safeParse(value).success ? undefined : 'route'))

  app.get('/', async (_req, res) => {
    const { rows } = await pool.query('SELECT * FROM example_posts ORDER BY publish_at DESC, id')
    res.send(page({ title: 'Posts', posts: published(rows) }))
  })

  app.get('/posts/:id', async (req, res, next) => {
    const { rows } = await pool.query('SELECT * FROM example_posts WHERE id = $1', [id.parse(req.params.id)])
    const [post] = published(rows)
    if (!post) return next()
    const authors = await pool.query('SELECT * FROM example_authors WHERE id = $1', [post.author_id])
    res.send(page({ title: post.title, text: authors.rows[0].name }))
  })

  app.put('/posts/:id', async (req, res, next) => {
    const { title } = edit('title').parse(req.body)
    const values = [title, id.parse(req.params.id)]
    const { rowCount } = await pool.query('UPDATE example_posts SET title = $1 WHERE id = $2', values)
    if (rowCount) res.sendStatus(204)
    else next()
  })

  app.put('/authors/:id', async (req, res, next) => {
    const { name } = edit('name').parse(req.body)
    const values = [name, id.parse(req.params.id)]
    const { rowCount } = await pool.query('UPDATE example_authors SET name = $1 WHERE id = $2', values)
    if (rowCount) res.sendStatus(204)
    else next()
  })

  app.use((req, res) => void res.status(404).send(req.method === 'PUT' ? 'There is no such row.\n' : notFound))

  /** @type {express.ErrorRequestHandler} */
  const showError = (error, req, res, _next) => {
    const [status, text] = explain(error)
    if (req.method === 'GET') res.status(status).send(page({ title: 'This page cannot be shown', text }))
    else res.status(status).type('text').send(`${text}\n`)
  }
  app.use(showError)
  return { app, cache, pool }
}
