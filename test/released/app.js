// One process of a site, on the build that it is given. processes.ts starts it and sends it the commands below.
// It has no relative import, or the builds would not serve each other's pages. entry.js has the route that shows this.
import { once } from 'node:events'
import { pathToFileURL } from 'node:url'
import cookieParser from 'cookie-parser'
import express from 'express'
import { Keyv } from 'keyv'

const { name, entryPoints, backing, staticDir, sql } = JSON.parse(process.argv[2])
const load = (entry) => import(pathToFileURL(entryPoints[entry].code))
const { cacheContext, cacheRoute, raw, responseCache } = await load('pagekeep')

const awaited = []
process.on('message', ({ fromKeyv }) => fromKeyv && awaited.shift()(...fromKeyv))

/** A Keyv adapter on the Map that the test's process holds. Its answers come in order. */
function remoteAdapter() {
  const call = (...keyv) =>
    new Promise((resolve) => {
      awaited.push(resolve)
      process.send({ keyv })
    })
  const methods = ['get', 'set', 'delete', 'clear'].map((method) => [method, (...args) => call(method, ...args)])
  return { opts: {}, ...Object.fromEntries(methods) }
}

async function openStore({ redis, disk, keyv }) {
  // A busy machine must not look like an outage.
  const timeout = '20s'
  if (redis) return (await load('pagekeep/redis')).redisStore({ ...redis, timeout })
  if (disk) return (await load('pagekeep/disk')).diskStore({ ...disk, maxSize: '64mb', timeout })
  if (keyv) return (await load('pagekeep/keyv')).keyvStore(new Keyv({ store: remoteAdapter() }), { timeout })
}

const cache = responseCache({
  store: await openStore(backing),
  statuses: 'any',
  contentTypes: 'any',
  cookies: { vary: ['theme'] },
  user: (req) => req.headers['x-user'],
  // The static files cannot be used with a suffix.
  suffix: staticDir ? undefined : (req) => req.headers['x-device'],
  holes: { greeting: (req, { word }) => raw(`<b>${word} ${req.headers['x-name']}, from ${name}</b>`) },
})
const files = staticDir && (await load('pagekeep/static')).staticFiles(cache, { dir: staticDir, interval: '1h' })
const errors = []
let stores = 0
cache.on('error', (error) => errors.push(String(error)))
cache.on('store', () => stores++)

const clearedTags = new Set()
cache.on('cleared', ({ tags }) => {
  for (const tag of tags) clearedTags.add(tag)
})

async function openDatabase({ config, listen }) {
  const { default: pg } = await import('pg')
  const tracking = (await load('pagekeep/sql')).trackSql(cache, pg, { listen })
  // With one connection, statements that are sent in turn can make up a transaction.
  const pool = new pg.Pool({ ...config, max: 1, idleTimeoutMillis: 0 })
  await pool.query('SELECT 1')
  await tracking.ready
  return { tracking, pool }
}
const database = sql && (await openDatabase(sql))

let renders = 0
/** Text that no other render gives. */
export const stamp = () => `${name} ${process.pid} ${++renders}`

const app = express()
app.use((await load('pagekeep/admin')).cacheAdmin(cache, { path: '/_cache', token: 'secret' }))
app.use('/reading/above', (req, res, next) => res.set('Content-Language', req.get('x-chosen')) && next())
app.use(cache)
export const moreRoutes = express.Router()
app.use(moreRoutes)
app.get('/bytes', (_req, res) => res.type('png').send(Buffer.from([0, 255, 128, 13, 10, ++renders])))
app.get('/moved', (_req, res) => res.redirect(301, '/elsewhere'))
app.get('/long', (_req, res) => res.send(`${stamp()} ${'<p>Zażółć gęślą jaźń</p>'.repeat(500)}`))
app.get('/holes', (_req, res) => res.send(`${stamp()} ${cacheContext().hole('greeting', { word: 'Hello' })}`))
app.get('/inputs/:name', (req, res) => {
  if (req.query.vary) res.vary('Accept-Language')
  res.send(`${stamp()} ${req.get('x-layout')} ${req.query.vary ? req.get('accept-language') : ''}`)
})
const readers = {
  header: (req) => req.get('x-layout'),
  language: (req) => req.acceptsLanguages('en', 'de'),
  type: (req) => req.accepts('html', 'json'),
  cookie: (req) => req.cookies._ga,
  query: (req) => req.query.utm_source,
  above: (req) => req.res.get('content-language'),
}
app.get('/reading/:kind/:page', cookieParser(), (req, res) => res.send(`${stamp()} ${readers[req.params.kind](req)}`))
app.get('/reading-fragment/:key/:page', async (req, res) => {
  const render = () => `${stamp()} ${readers.header(req)}`
  res.send(`${stamp()} [${await cacheContext().fragment(req.params.key, { ttl: '1h' }, render)}]`)
})
app.get('/fragments/:key/:page', async (req, res) => {
  const { key } = req.params
  const fragment = await cacheContext().fragment(key, { ttl: '1h', tags: [`part:${key}`] }, stamp)
  res.send(`${stamp()} [${fragment}]`)
})
app.get('/sql/:place/:copy', async ({ params, query: { query } }, res) => {
  const read = async () => JSON.stringify((await database.pool.query(query)).rows)
  const rows = await (params.place === 'fragment' ? cacheContext().fragment(query, read) : read())
  res.send(`${stamp()} ${rows}`)
})
app.get('/*path', cacheRoute({ ttl: '1h', staleWhileRevalidate: '1h' }), (req, res) => {
  // From a copy, so that these pages have no inputs. A release that knows none takes a page with inputs for a miss.
  const { 'x-tags': tags, 'x-file': file, 'accept-language': language } = { ...req.headers }
  if (tags) cacheContext().tag(tags.split(' '))
  if (file) cacheContext().dependOn(file)
  if (language) res.vary('Accept-Language')
  res.set('Link', ['</a.css>; rel=preload', '</b.js>; rel=preload']).send(stamp())
})
app.post('/*path', (_req, res) => res.sendStatus(204))

const commands = {
  cache: (method, ...args) => cache[method](...args),
  async entries() {
    const entries = []
    for await (const entry of cache.entries()) entries.push(entry)
    return entries
  },
  /** A cache that stayed open would sweep a second later, and might delete a page just as it was being replaced. */
  async clear(...args) {
    const brief = responseCache({ store: await openStore(backing) })
    await brief.clear(...args)
    await brief.close()
  },
  fragment: (key) => cache.fragment(key, stamp),
  async sql(...statements) {
    for (const statement of statements) await database.pool.query(statement)
  },
  sqlReady: () => database.tracking.ready,
  clearedTags: () => [...clearedTags].sort(),
  forgetClearedTags: () => clearedTags.clear(),
  sync: () => files.sync(),
  stores: () => stores,
  errors: () => errors.splice(0),
}

process.on('message', async ({ call, command, args }) => {
  if (!command) return
  try {
    process.send({ call, result: await commands[command](...args) })
  } catch (error) {
    process.send({ call, error: error.stack })
  }
})
process.on('disconnect', () => process.exit())

const server = app.listen(0, '127.0.0.1')
await once(server, 'listening')
process.send({ call: 0, result: server.address().port })
