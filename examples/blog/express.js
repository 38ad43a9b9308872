// @ts-check
import { randomUUID } from 'node:crypto'
import { csrfSync } from 'csrf-sync'
import ejs from 'ejs'
import express from 'express'
import session from 'express-session'
import { cacheRoute, doNotCache } from 'pagekeep'
import { cacheAdmin } from 'pagekeep/admin'
import { trackEjs } from 'pagekeep/templates'
import { Blog, publicFolder, viewsFolder } from './blog.js'
import { isPassword, password, sessionCookie, sessionSecret } from './login.js'

/**
 * @param {express.Response} res
 * @param {import('./blog.js').Reply} reply
 */
function send(res, reply) {
  if ('redirect' in reply) res.redirect(303, reply.redirect)
  else res.status(reply.status).render(reply.view, reply.data)
}

/** @type {express.RequestHandler} */
const allowOwnScripts = (_req, res, next) => {
  res.locals.nonce = randomUUID()
  res.set('Content-Security-Policy', `script-src 'nonce-${res.locals.nonce}'`)
  next()
}

const csrf = csrfSync({ getTokenFromRequest: (req) => req.body?._csrf })

// A token starts a session, so this stays off the pages that have no form.
const forms = express.Router().use(express.urlencoded(), csrf.csrfSynchronisedProtection, (req, res, next) => {
  res.locals._csrf = csrf.generateToken(req)
  next()
})

/** @param {Blog} blog */
function editorRoutes(blog) {
  const router = express.Router()

  router.use(doNotCache())
  router.use((req, res, next) => (req.session.signedIn ? next() : send(res, { redirect: '/login' })))
  router.use(forms)

  router.get('/', async (_req, res) => send(res, await blog.desk()))
  router.post('/notice', async (req, res) => send(res, await blog.saveNotice(req.body.notice)))
  router.get('/posts/:slug', async (req, res) => send(res, await blog.editPost(req.params.slug)))
  router.post('/posts/:slug', async (req, res) => send(res, await blog.savePost(req.params.slug, req.body.source)))
  router.post('/logout', (req, res) => {
    req.session.destroy(() => send(res.clearCookie(sessionCookie), { redirect: '/' }))
  })
  return router
}

/**
 * @param {import('./posts.js').Posts} posts
 * @returns {import('node:http').RequestListener}
 */
export function createApp(posts) {
  const blog = new Blog(posts)
  const app = express()
  // Each page then depends on the views and partials that it rendered.
  trackEjs(ejs)
  app.set('views', viewsFolder).set('view engine', 'ejs').disable('view cache')
  app.locals.framework = 'Express'

  // Above the cache, so that its own requests stay out of the figures. A real site keeps a long token in its environment.
  app.use('/_cache', cacheAdmin(blog.cache, { token: password }))
  app.use(allowOwnScripts)
  app.use(express.static(publicFolder))
  app.use(
    session({
      name: sessionCookie,
      secret: sessionSecret,
      cookie: { sameSite: 'lax' },
      resave: false,
      // A response that sets a cookie is never stored, so start no session before there is a use for it.
      saveUninitialized: false,
    }),
  )
  app.use('/login', forms)

  // A hit runs nothing below this line, so the nonce, the session and the cached form's token come from above.
  app.use(blog.cache)

  // What differs between visitors is in holes and replacers, so those with a session share these pages too.
  const shared = cacheRoute({ public: true, ttl: '1h' })
  app.get('/', shared, async (_req, res) => send(res, await blog.home()))
  app.get('/posts/:slug', shared, async (req, res) => send(res, await blog.post(req.params.slug)))
  app.get('/login', shared, (_req, res) => send(res, blog.login()))
  app.post('/login', (req, res, next) => {
    if (!isPassword(req.body?.password)) return send(res, blog.login('That is not the password.'))
    req.session.regenerate((error) => {
      if (error) return next(error)
      req.session.signedIn = true
      send(res, { redirect: '/editor' })
    })
  })
  app.use('/editor', editorRoutes(blog))

  /** @type {express.ErrorRequestHandler} */
  const showError = (error, _req, res, _next) => send(res, blog.failure(error))
  app.use((_req, res) => send(res, blog.notFound()))
  app.use(showError)
  return app
}
