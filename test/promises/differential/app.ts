import { readFileSync } from 'node:fs'
import compression from 'compression'
import koaCompress from 'koa-compress'
import { cacheBag, cacheContext, cacheRoute, raw } from '../../../src/index.ts'
import { tempFolder } from '../../support/files.ts'
import { fakeClock } from '../../support/time.ts'
import { csrf } from '../visitors.ts'
import { senderFor } from './behaviours.ts'

const PADDING = '<p>Text that makes the page worth compressing.</p>'.repeat(40)
const visitorOf = (headers) => /sid=(\w+)/.exec(headers.cookie ?? '')?.[1] ?? headers.authorization
const greeting = ({ headers }) => raw(`Hello ${visitorOf(headers) ?? 'stranger'}`)
/** The pages with a form get a token that differs between visitors, whether or not they are signed in. */
const tokens = csrf(
  ({ url, headers }) => /^\/(form|account)/.test(url) && `${visitorOf(headers)}-${headers['accept-language']}`,
)
const form = (fragment, request) => fragment('form', () => `<form>${(request.req ?? request).csrfToken()}</form>`)

export const holes = {
  greeting,
  form: async (request) => raw(await form((...args) => cacheContext().fragment(...args), request)),
}
export const layouts = [
  { wrap: false, compress: 'above' },
  { wrap: false, compress: 'below' },
  { wrap: false, compress: 'none' },
  { wrap: true, compress: 'below' },
]

export const paths = [
  '/',
  '/posts/1',
  '/posts/2',
  '/posts/2?utm_source=a',
  '/posts/3',
  '/about',
  '/me',
  '/shared',
  '/form',
  '/account',
  '/language',
  '/offer',
  '/data',
  '/old',
]

/** What the app shows, with its clock and the folder of its one file. */
export async function newWorld() {
  const folder = await tempFolder({ 'about.md': 'about' })
  const clock = fakeClock()
  const world = {
    clock,
    posts: { 1: 'a', 2: 'b', 3: 'c' },
    sidebar: 0,
    data: -1,
    behaviour: 'returns',
    offerEnds: clock.now() + 60_000,
    file: folder.path('about.md'),
  }
  return { world, clock, folder }
}

/**
 * One app over `world`. Given no cache, it calls nothing of pagekeep's, and so says what the answers should be. A route
 * gives its reply, and `world.behaviour` says how that is sent. The next render to come by waits at `world.gate`.
 */
export function buildApp(framework, world, cache, { wrap, compress }) {
  const context = () => (cache ? cacheContext() : undefined)
  const fragment = (key, render) => (cache ? cacheContext().fragment(key, render) : render())
  const hole = (name, direct) => (cache && !wrap ? cacheContext().hole(name) : direct())
  function pause() {
    const { gate } = world
    world.gate = undefined
    return gate?.wait()
  }
  // Reads first and answers a turn later, so that concurrent requests meet.
  const slowly = (value) => new Promise((resolve) => setImmediate(resolve, value))
  async function sidebar() {
    // Read outside the fragment, so that an edit can come between the two.
    const text = world.sidebar
    await pause()
    return fragment('sidebar', () => {
      context()?.tag('sidebar')
      return slowly(`<aside>${text}</aside>`)
    })
  }
  const page = async (text) => ({ body: `${text}${await sidebar()}${PADDING}` })

  const routes = {
    'get /'() {
      context()?.add(cacheBag.forTable('posts'))
      return page(JSON.stringify(world.posts))
    },
    'get /posts/:id'({ request }) {
      const { id } = request.params
      context()?.add(cacheBag.forRecord('posts', id))
      return world.posts[id] === null ? { status: 404, body: 'gone' } : page(world.posts[id])
    },
    'get /about'() {
      context()?.dependOn(world.file)
      return page(readFileSync(world.file, 'utf8'))
    },
    'get /me': ({ req }) => page(`Private page of ${visitorOf(req.headers)}`),
    'get /shared': ({ req }) => page(hole('greeting', () => greeting(req))),
    'get /form': async ({ req }) => page(await form(fragment, req)),
    'get /account': async ({ req }) => page(await hole('form', () => form(fragment, req))),
    'get /language': async ({ req }) => ({
      ...(await page(req.headers['accept-language'])),
      headers: { Vary: 'Accept-Language' },
    }),
    'get /offer'() {
      const isOn = world.clock.now() < world.offerEnds
      context()
        ?.tag('offer')
        .expireAt(isOn ? world.offerEnds : undefined)
      return page(`Offer on: ${isOn}`)
    },
    'get /data': () => ({
      body: JSON.stringify({ data: world.data }),
      headers: { 'Content-Type': 'application/json' },
    }),
    async 'post /data'({ req }) {
      await pause()
      world.data = Number(req.headers['x-value'])
      return { status: 303, body: 'saved', headers: { Location: '/data' } }
    },
    'get /old': () => ({ status: 301, body: 'moved', headers: { Location: '/' } }),
  }

  const app = framework.create()
  const compressor = framework.family === 'koa' ? koaCompress() : compression()
  for (const each of [tokens, compress === 'above' && compressor, !wrap && cache, compress === 'below' && compressor])
    if (each) app.use(each)
  framework.route(
    app,
    Object.entries(routes).map(([name, render]) => {
      const [method, path] = name.split(' ')
      const middleware = cache && !wrap && ['/shared', '/account'].includes(path) ? [cacheRoute({ public: true })] : []
      async function handler(visit) {
        const send = senderFor(world.behaviour, visit.req)
        const reply = await render(visit)
        await pause()
        return send(visit, reply)
      }
      return { method, path, middleware, handler }
    }),
  )
  return wrap && cache ? cache.wrap(framework.listener(app)) : framework.listener(app)
}
