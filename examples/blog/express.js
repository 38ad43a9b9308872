// @ts-check
import { csrfSync } from 'csrf-sync'
import express from 'express'
import session from 'express-session'
import { cacheRoute, doNotCache } from 'pagekeep'
import { Blog, publicFolder, viewsFolder } from './blog.js'
import { expireSessionCookies, isPassword, sessionCookie, sessionSecret } from './login.js'

/**
 * @param {express.Response} res
 * @param {import('./blog.js').Reply} reply
 */
function send(res, reply) {
  if ('redirect' in reply) res.redirect(303, reply.redirect)
  else res.status(reply.status).render(reply.view, reply.data)
}

/** @type {express.RequestHandler} */
const identify = (req, res, next) => {
  res.locals.signedIn = req.session.signedIn === true
  if (!res.locals.signedIn) res.append('Set-Cookie', expireSessionCookies(req.headers.cookie))
  next()
}

/** @param {Blog} blog */
function editorRoutes(blog) {
  const csrf = csrfSync({ getTokenFromRequest: (req) => req.body?._csrf })
  const router = express.Router()

  router.use(doNotCache())
  router.use((_req, res, next) => (res.locals.signedIn ? next() : send(res, { redirect: '/login' })))
  router.use(csrf.csrfSynchronisedProtection, (req, res, next) => {
    res.locals._csrf = csrf.generateToken(req)
    next()
  })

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
  app.set('views', viewsFolder).set('view engine', 'ejs').disable('view cache')
  app.locals.framework = 'Express'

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
    identify,
  )

  // A hit runs nothing below this line.
  app.use(blog.cache)
  app.use(express.urlencoded())

  app.get('/', cacheRoute({ ttl: '1h' }), async (_req, res) => send(res, await blog.home()))
  app.get('/posts/:slug', async (req, res) => send(res, await blog.post(req.params.slug)))
  app.get('/login', (_req, res) => send(res, blog.login()))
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
