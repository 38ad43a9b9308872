import { createServer } from 'node:http'
import { bodyParser } from '@koa/bodyparser'
import etag from '@koa/etag'
import Router from '@koa/router'
import Koa from 'koa'
import compress from 'koa-compress'
import conditional from 'koa-conditional-get'
import { createSession } from 'koa-session'
import { cacheContext, cacheRoute, responseCache } from 'pagekeep'

const { CACHE, PORT } = process.env
const cache = responseCache()
const app = new Koa({ keys: ['test'] })
let title = 'first'

if (CACHE === 'first') app.use(cache)
app.use(compress()).use(conditional()).use(etag()).use(createSession(app)).use(bodyParser())
if (CACHE === 'last') app.use(cache)

const router = new Router()
  .get('/post', cacheRoute({ ttl: '1h' }), (ctx) => {
    cacheContext().tag('post')
    ctx.body = `<p>${title} for ${ctx.session.name ?? 'anyone'}</p>`.repeat(100)
  })
  .get('/api', (ctx) => {
    ctx.body = { items: Array.from({ length: 200 }, (_item, id) => ({ id })) }
  })
  .get('/old', (ctx) => {
    ctx.status = 301
    ctx.redirect('/post')
  })
  .post('/login', (ctx) => {
    ctx.session.name = ctx.request.body.username
    ctx.redirect('/post')
  })
  .post('/logout', (ctx) => {
    ctx.session = null
    ctx.redirect('/post')
  })
  .post('/edit', async (ctx) => {
    title = 'second'
    await cache.clear({ tags: ['post'] })
    ctx.redirect('/post')
  })
app.use(router.routes()).use(router.allowedMethods())

createServer(CACHE === 'wrap' ? cache.wrap(app) : app.callback()).listen(PORT, '127.0.0.1')
