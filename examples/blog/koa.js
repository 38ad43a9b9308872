// @ts-check
import { randomUUID } from 'node:crypto'
import { bodyParser } from '@koa/bodyparser'
import addViews from '@koa/ejs'
import Router from '@koa/router'
import Koa from 'koa'
import Csrf from 'koa-csrf'
import session from 'koa-session'
import serve from 'koa-static'
import { cacheRoute, doNotCache } from 'pagekeep'
import { cacheAdmin } from 'pagekeep/admin'
import { trackEjs } from 'pagekeep/templates'
import { Blog, publicFolder, viewsFolder } from './blog.js'
import { isPassword, password, sessionCookie, sessionSecret } from './login.js'

/**
 * @param {Koa.Context} ctx
 * @param {import('./blog.js').Reply} reply
 */
async function send(ctx, reply) {
  ctx.status = 'redirect' in reply ? 303 : reply.status
  if ('redirect' in reply) ctx.redirect(reply.redirect)
  else await ctx.render(reply.view, { framework: 'Koa', ...reply.data })
}

/** @param {Koa.Context} ctx */
const form = (ctx) => /** @type {Record<string, unknown>} */ (ctx.request.body)

/** @type {Koa.Middleware} */
function allowOwnScripts(ctx, next) {
  ctx.state.nonce = randomUUID()
  ctx.set('Content-Security-Policy', `script-src 'nonce-${ctx.state.nonce}'`)
  return next()
}

// A token starts a session, so these stay off the pages that have no form.
const forms = [bodyParser({ enableTypes: ['form'] }), new Csrf({ disableQuery: true })]

/** @param {Blog} blog */
function editorRoutes(blog) {
  const router = new Router({ prefix: '/editor', sensitive: true })

  router.use(doNotCache())
  router.use((ctx, next) => (ctx.session.signedIn ? next() : send(ctx, { redirect: '/login' })))
  router.use(...forms)

  router.get('/', async (ctx) => send(ctx, await blog.desk()))
  router.post('/notice', async (ctx) => send(ctx, await blog.saveNotice(form(ctx).notice)))
  router.get('/posts/:slug', async (ctx) => send(ctx, await blog.editPost(ctx.params.slug ?? '')))
  router.post('/posts/:slug', async (ctx) => send(ctx, await blog.savePost(ctx.params.slug ?? '', form(ctx).source)))
  router.post('/logout', (ctx) => {
    ctx.session = null
    return send(ctx, { redirect: '/' })
  })
  return router.routes()
}

/**
 * @param {import('./posts.js').Posts} posts
 * @returns {import('node:http').RequestListener}
 */
export function createApp(posts) {
  const blog = new Blog(posts)
  const app = new Koa({ keys: [sessionSecret] })
  const router = new Router()
  // Each page then depends on the views and partials that it rendered.
  trackEjs(addViews)
  addViews(app, { root: viewsFolder, viewExt: 'ejs', layout: false, cache: false })

  app.use((ctx, next) => next().catch((error) => send(ctx, blog.failure(error))))
  // Above the cache, so that its own requests stay out of the figures. A real site keeps a long token in its environment.
  app.use(cacheAdmin(blog.cache, { path: '/_cache', token: password }))
  app.use(allowOwnScripts)
  app.use(serve(publicFolder))
  app.use(session({ key: sessionCookie, sameSite: 'lax' }, app))
  app.use(new Router().all('/login', ...forms).routes())

  // A hit runs nothing below this line, so the nonce, the session and the cached form's token come from above.
  app.use(blog.cache)

  // What differs between visitors is in holes and replacers, so those with a session share these pages too.
  const shared = cacheRoute({ public: true, ttl: '1h' })
  router.get('/', shared, async (ctx) => send(ctx, await blog.home()))
  router.get('/posts/:slug', shared, async (ctx) => send(ctx, await blog.post(ctx.params.slug ?? '')))
  router.get('/login', shared, (ctx) => send(ctx, blog.login()))
  router.post('/login', (ctx) => {
    if (!isPassword(form(ctx).password)) return send(ctx, blog.login('That is not the password.'))
    ctx.session = { signedIn: true }
    return send(ctx, { redirect: '/editor' })
  })
  app.use(router.routes())
  app.use(editorRoutes(blog))

  app.use((ctx) => send(ctx, blog.notFound()))
  return app.callback()
}
