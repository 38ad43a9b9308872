import cookieParser from 'cookie-parser'
import session from 'express-session'
import { Hono } from 'hono'
import { getCookie } from 'hono/cookie'
import { describe, expect, test } from 'vitest'
import { cacheContext } from '../../../src/index.ts'
import { fastifyStack } from '../../support/fastify.ts'
import { hono } from '../../support/hono.ts'
import { expressVersions, frameworks, startSite } from '../../support/site.ts'
import { cookieOf, expectOwnPages } from './stacks.ts'

const options = { cookies: { ignore: ['theme'] } }
const VALUES = [undefined, 'a', 'b']
const VISITS = {
  headers: VALUES.map((value) => [value ? { 'x-plan': value } : {}, `is ${value}`]),
  cookies: VALUES.map((value) => [value ? { cookie: `theme=${value}` } : {}, `is ${value}`]),
  query: VALUES.map((value) => [{}, `is ${value}`, value ? `/?utm_source=${value}` : '/']),
}
const NAMES = { headers: 'x-plan', cookies: 'theme', query: 'utm_source' }

/** Middleware that calls `run` with the framework's request and the view locals. */
const step = ({ family }, run) =>
  ({
    express: (req, res, next) => next(void run(req, res.locals)),
    koa: (ctx, next) => void run(ctx.request, ctx.state, ctx) ?? next(),
    fastify(request, reply, done) {
      reply.locals ??= {}
      run(request, reply.locals)
      done()
    },
  })[family]

const define = (request, part, value) => Object.defineProperty(request, part, { value })
const REPLACERS = {
  assigned: (request, part) => Reflect.set(request, part, { ...request[part] }),
  'defined, as by celebrate': (request, part) => define(request, part, { ...request[part] }),
  frozen: (request, part) => define(request, part, Object.freeze({ ...request[part] })),
}

describe.for([...frameworks, fastifyStack])('$name', (framework) => {
  const isExpress = framework.family === 'express'
  const parsers = isExpress ? [cookieParser()] : []
  const parts = ['headers', 'query', ...(isExpress ? ['cookies'] : [])]
  const rows = parts.flatMap((part) => Object.keys(REPLACERS).map((how) => ({ part, how })))

  describe.for(rows)('$part $how', ({ part, how }) => {
    const replace = step(framework, (request) => REPLACERS[how](request, part))
    const read = ({ request }) => `is ${request[part][NAMES[part]]}`
    const inFragment = (visit) => cacheContext().fragment('part', () => read(visit))

    test.for([
      ['below', read],
      ['above', read],
      ['below', inFragment],
    ])('%s the cache gives each their own page (%#)', async ([side, render]) => {
      const site = await startSite(framework, { options, [side]: [...parsers, replace], routes: { '/': render } })
      for (const [headers, body, path = '/'] of [...VISITS[part], ...VISITS[part]])
        expect((await site.get(path, headers)).text).toBe(body)
      const isUnseen = part === 'headers' && (how === 'frozen' || (how !== 'assigned' && side === 'below'))
      if (isUnseen) expect(site.events.store.filter(({ url }) => url === '/')).toEqual([])
      else expect((await site.get('/')).outcome).toBe('hit')
      expect(site.events.error).toEqual([])
    })
  })

  test.for(framework.family === 'koa' ? [...parts, 'cookies'] : parts)('sees %s in the locals', async (part) => {
    const share = step(framework, (request, locals, ctx = request) => Object.assign(locals, { [part]: ctx[part] }))
    const render = ({ locals }) => `is ${part === 'cookies' ? cookieOf(locals, 'theme') : locals[part][NAMES[part]]}`
    const site = await startSite(framework, { options, above: [...parsers, share], routes: { '/': render } })
    await expectOwnPages(site, VISITS[part])
  })
})

test('a session that is handed on above the cache is watched', async () => {
  const framework = expressVersions.at(-1)
  let visitors = 0
  const share = step(framework, (req, locals) => {
    locals.visit = Object.assign(req.session, { name: `visitor ${++visitors}` })
  })
  const sessions = session({ secret: 's', resave: false, saveUninitialized: false, cookie: { secure: true } })
  const site = await startSite(framework, {
    above: [sessions, share],
    routes: { '/': ({ locals }) => locals.visit.name },
  })
  expect([(await site.get('/')).text, (await site.get('/')).text]).toEqual(['visitor 1', 'visitor 2'])
})

describe('Hono', () => {
  const subApp = (read) => new Hono().get('/', (c) => c.html(`is ${read(c)}`)).fetch
  test.for([
    ['a header', 'headers', subApp((c) => c.req.header('x-plan'))],
    ['the record of headers', 'headers', subApp((c) => c.req.header()['x-plan'])],
    ['a clone', 'headers', subApp((c) => c.req.raw.clone().headers.get('x-plan') ?? undefined)],
    ['a cookie', 'cookies', subApp((c) => getCookie(c, 'theme'))],
    ['a parameter', 'query', subApp((c) => c.req.query('utm_source'))],
    [
      'a header, with no framework',
      'headers',
      ({ headers }) => new Response(`is ${headers.get('x-plan') ?? undefined}`),
    ],
  ])('sees a mounted app read %s', async ([, part, fetch]) => {
    const mounting = { ...hono, route: (app) => app.mount('/sub', fetch) }
    const site = await startSite(mounting, { options })
    for (const outcome of ['miss', 'hit']) {
      for (const [headers, text, path = '/'] of VISITS[part])
        expect(await site.get(`/sub${path}`, headers)).toMatchObject({ text, outcome })
    }
  })
})
