import cookieParser from 'cookie-parser'
import { csrfSync } from 'csrf-sync'
import ejs from 'ejs'
import express from 'express'
import session from 'express-session'
import { describe, expect, onTestFinished, test } from 'vitest'
import { cacheRoute, responseCache } from '../../../src/index.ts'
import { tempFolder } from '../../support/files.ts'
import { listen } from '../../support/http.ts'
import { lacks } from '../../support/requirements.ts'
import { cookiesFrom } from '../../support/visitors.ts'
import { runSample, testSamples } from '../samples.ts'
import { outcomes, serveBelow, setEnv, usePosts } from './blog.ts'

const newPosts = usePosts()
const sessions = () => session({ secret: 'test', resave: false, saveUninitialized: false })

function loadUser(req, res, next) {
  if (req.method === 'POST' && req.path.startsWith('/login/')) {
    req.session.userId = Number(req.path.slice('/login/'.length))
    return res.sendStatus(204)
  }
  if (req.session.userId) req.user = { id: req.session.userId }
  next()
}

const signIn = async (site, id) => cookiesFrom(await site.request(`/login/${id}`, { method: 'POST' }))
const reader = (req) => req.user?.id ?? 'a guest'

function formApp(...above) {
  const cache = responseCache()
  onTestFinished(() => cache.close())
  const { csrfSynchronisedProtection } = csrfSync()
  return express()
    .use(sessions(), csrfSynchronisedProtection, ...above, cache)
    .get('/', (_req, res) => res.send('Home'))
    .post('/login', (_req, res) => res.send('Welcome'))
}

/** A shop with real sessions for those who need one, which keeps its carts by whatever id it is given. */
function newShop(options) {
  const [cache, carts] = [responseCache(options), new Map()]
  onTestFinished(() => cache.close())
  const loadCart = (id) => carts.get(id) ?? []
  const addToCart = (id, product) => carts.set(id, [...loadCart(id), product])
  return { app: express().use(cookieParser('test'), sessions(), cache), loadCart, addToCart }
}

const buy = (site, fields, headers) =>
  site.request('/cart', {
    method: 'POST',
    headers: { 'content-type': 'application/x-www-form-urlencoded', ...headers },
    body: String(new URLSearchParams(fields)),
  })

describe('a shop that gives guests no session, without the recipe', () => {
  const form = express.urlencoded({ extended: false })

  test.each([true, false])('has one cart for all if it takes the id from the cookie (cache: %s)', async (enabled) => {
    const { app, loadCart, addToCart } = newShop({ enabled })
    app.get('/products/tea', (_req, res) => res.send('Tea'))
    app.post('/cart', form, (req, res) => {
      const id = req.signedCookies['connect.sid']
      addToCart(id, req.body.product)
      res.json(loadCart(id))
    })
    const site = await listen(app)

    expect((await site.get('/products/tea')).headers['set-cookie']).toBeUndefined()
    await buy(site, { product: 'tea' })

    expect(JSON.parse((await buy(site, { product: 'jam' })).text)).toEqual(['tea', 'jam'])
  })

  test.each([
    [true, ['tea', 'jam']],
    [false, ['jam']],
  ])('has one cart for all if a stored page prints the id (cache: %s)', async (enabled, secondCart) => {
    const { app, loadCart, addToCart } = newShop({ enabled })
    app.get('/products/tea', (req, res) => res.send(req.sessionID))
    app.post('/cart', form, ({ body }, res) => {
      addToCart(body.id, body.product)
      res.json(loadCart(body.id))
    })
    const site = await listen(app)
    const shop = async (product) => buy(site, { id: (await site.get('/products/tea')).text, product })

    await shop('tea')

    expect(JSON.parse((await shop('jam')).text)).toEqual(secondCart)
  })
})

describe.skipIf(lacks('postgres'))('the guide to an existing app', () => {
  testSamples('docs/guides/existing-app.md', {
    'app.use(loadUser)': async (code) => {
      setEnv({ SESSION_SECRET: 'test' })
      const { pool, titleOf } = await newPosts()
      const { app, cache } = await runSample(code, {
        loadUser,
        requireLogin: (req, res, next) => (req.user ? next() : res.sendStatus(401)),
        showPost: async (req, res) => res.send(`${await titleOf(req.params.id)} for ${reader(req)}`),
        showAccount: (req, res) => res.send(`Account ${req.user.id}`),
      })
      onTestFinished(() => cache.close())
      app.get('/latest', async (_req, res) => res.send(await titleOf(8)))
      app.get('/declared', (_req, res) => res.set('Cache-Control', 'max-age=60').send('Kept'))
      const site = await listen(app)
      const first = await signIn(site, 1)

      expect(await site.get('/posts/7', first)).toMatchObject({ text: 'Seven for 1', outcome: 'bypass' })
      await site.get('/posts/7')
      expect(await site.get('/posts/7')).toMatchObject({ text: 'Seven for a guest', outcome: 'hit' })
      expect((await site.get('/posts/7', first)).text).toBe('Seven for 1')
      expect((await site.get('/account', first)).text).toBe('Account 1')
      expect((await site.get('/account')).status).toBe(401)
      expect((await site.get('/latest')).reason).toBe('no-lifetime')
      expect(await outcomes(site, '/declared', '/declared')).toEqual(['miss', 'hit'])

      await pool.query("UPDATE posts SET title = 'New' WHERE id = 7")
      expect((await site.get('/posts/7')).text).toBe('New for a guest')
    },

    'req.csrfToken()': async (code) => {
      const views = await tempFolder({ 'login.ejs': '<%= csrfToken %>' })
      const app = formApp().engine('ejs', ejs.renderFile).set('views', views.root).set('view engine', 'ejs')
      await runSample(code, { app })
      const site = await listen(app.set('env', 'test'))

      const [one, other] = [await site.get('/login'), await site.get('/login')]
      const send = async (form, { text }) =>
        (await site.request('/login', { method: 'POST', headers: { ...cookiesFrom(form), 'x-csrf-token': text } }))
          .status

      expect([await send(one, one), await send(other, other), await send(other, one)]).toEqual([200, 200, 403])
      expect(await outcomes(site, '/', '/', ['/', cookiesFrom(one)])).toEqual(['miss', 'hit', 'bypass'])
    },

    'req.session.destroy': async (code) => {
      const cache = responseCache()
      onTestFinished(() => cache.close())
      const app = express().use(sessions(), loadUser, cache)
      await runSample(code, { app })
      const site = await listen(app.get('/', (req, res) => res.send(`For ${reader(req)}`)))
      const visitor = await signIn(site, 1)

      const { headers } = await site.request('/logout', { method: 'POST', headers: visitor })

      expect(headers['set-cookie']).toEqual([expect.stringMatching(/^connect\.sid=;.*1970/)])
      expect((await site.get('/', visitor)).text).toBe('For a guest')
    },

    hasCart: async (code) => {
      const shop = newShop()
      await runSample(code, { express, ...shop })
      const site = await listen(shop.app.get('/products/tea', (_req, res) => res.send('Tea')))
      const cartOf = async (guest) => JSON.parse((await site.get('/cart', guest)).text)
      expect(await outcomes(site, '/products/tea', '/products/tea')).toEqual(['miss', 'hit'])

      const first = cookiesFrom(await buy(site, { product: 'tea' }))
      expect(await outcomes(site, '/products/tea', ['/products/tea', first])).toEqual(['hit', 'bypass'])
      const second = cookiesFrom(await buy(site, { product: 'jam' }))
      await buy(site, { product: 'milk' }, first)

      expect([await cartOf(first), await cartOf(second), await cartOf({})]).toEqual([['tea', 'milk'], ['jam'], []])
      expect(await outcomes(site, '/products/tea')).toEqual(['hit'])
    },

    'user: (req)': async (code) => {
      const { cache } = await runSample(code)
      onTestFinished(() => cache.close())
      const app = express().use(sessions(), loadUser, cache)
      const site = await listen(app.get('/', cacheRoute({ ttl: '1h' }), (req, res) => res.send(`For ${reader(req)}`)))
      const visitors = [await signIn(site, 1), await signIn(site, 2), {}]
      const visit = async () =>
        (await Promise.all(visitors.map((headers) => site.get('/', headers)))).map((each) => [each.text, each.outcome])
      await visit()

      await cache.forget({ user: 1 })

      expect(await visit()).toEqual([
        ['For 1', 'miss'],
        ['For 2', 'hit'],
        ['For a guest', 'hit'],
      ])
    },
  })

  test('a token for every request leaves nothing cached', async () => {
    const offerToken = (req, res, next) => {
      res.locals.csrfToken = req.csrfToken()
      next()
    }
    expect(await outcomes(await listen(formApp(offerToken)), '/', '/')).toEqual(['miss', 'miss'])
  })

  test('a guard below the cache does not run on a hit', async () => {
    let isOpen = true
    const site = await serveBelow(responseCache(), (_req, res) => res.status(isOpen ? 200 : 403).send('Page'))
    await site.get('/')
    isOpen = false
    expect((await site.get('/')).status).toBe(200)
  })
})
