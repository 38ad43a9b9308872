import { readFileSync } from 'node:fs'
import compression from 'compression'
import koaCompress from 'koa-compress'
import { cacheBag, cacheContext, cacheRoute, raw } from '../../src/index.ts'

const PADDING = '<p>Text that makes the page worth compressing.</p>'.repeat(40)
const visitorOf = (headers) => /sid=(\w+)/.exec(headers.cookie ?? '')?.[1] ?? headers.authorization
const greeting = ({ headers }) => raw(`Hello ${visitorOf(headers) ?? 'stranger'}`)

export const holes = { greeting }
export const paths = [
  '/',
  '/posts/1',
  '/posts/2',
  '/posts/2?utm_source=a',
  '/posts/3',
  '/about',
  '/me',
  '/shared',
  '/language',
  '/offer',
  '/data',
  '/old',
]

/** One app over `world`. Given no cache, it calls nothing of pagekeep's, and so says what the answers should be. */
export function buildApp(framework, world, cache, { wrap, compress }) {
  const context = () => (cache ? cacheContext() : undefined)
  const fragment = (key, render) => (cache ? cacheContext().fragment(key, render) : render())
  const hole = (req) => (cache && !wrap ? cacheContext().hole('greeting') : greeting(req))
  // Reads first and answers a turn later, so that concurrent requests meet.
  const slowly = (value) => new Promise((resolve) => setImmediate(resolve, value))
  const sidebar = () =>
    fragment('sidebar', () => {
      context()?.tag('sidebar')
      return slowly(`<aside>${world.sidebar}</aside>`)
    })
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
    'get /shared': ({ req }) => page(hole(req)),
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
    'post /data': () => ({ status: 303, body: 'saved', headers: { Location: '/data' } }),
    'get /old': () => ({ status: 301, body: 'moved', headers: { Location: '/' } }),
  }

  const app = framework.create()
  const compressor = framework.family === 'koa' ? koaCompress() : compression()
  for (const each of [compress === 'above' && compressor, !wrap && cache, compress === 'below' && compressor])
    if (each) app.use(each)
  framework.route(
    app,
    Object.entries(routes).map(([name, render]) => {
      const [method, path] = name.split(' ')
      const middleware = cache && !wrap && path === '/shared' ? [cacheRoute({ public: true })] : []
      return { method, path, middleware, handler: async (visit) => render(visit) }
    }),
  )
  return wrap && cache ? cache.wrap(framework.listener(app)) : framework.listener(app)
}
