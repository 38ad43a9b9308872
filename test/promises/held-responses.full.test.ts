import { once } from 'node:events'
import http2 from 'node:http2'
import { setTimeout } from 'node:timers/promises'
import connect from 'connect'
import Koa from 'koa'
import { describe, expect, onTestFinished, test } from 'vitest'
import { cacheContext } from '../../src/index.ts'
import { listen, read } from '../support/http.ts'
import { testCache } from '../support/site.ts'
import { stores, useBackings } from '../support/stores.ts'
import { mistakes } from './mistakes.ts'
import { describeSetups } from './setups.ts'

/*
 * The cache holds a response back while it records a write's invalidation, or looks for a page to send in place of a
 * failure. The app must not be able to tell, so each handler here also runs without a cache, and the two are compared.
 */

function codeOf(action) {
  try {
    action()
    return 'no error'
  } catch (error) {
    return error.code
  }
}

const probe = (res) => ({
  headersSent: res.headersSent,
  writableEnded: res.writableEnded,
  setHeader: codeOf(() => res.setHeader('x-late', '1')),
  appendHeader: codeOf(() => res.appendHeader('x-late', '2')),
  removeHeader: codeOf(() => res.removeHeader('x-first')),
  writeHead: codeOf(() => res.writeHead(202)),
})

const head = (res, status) => Object.assign(res, { statusCode: status }).setHeader('x-first', '1')

/** Each answers with `status`, goes on, and may pass what it then sees to `note`. */
const onNode = {
  'looks at a response that it has ended'({ res, status, note }) {
    head(res, status)
    res.end('first')
    note(probe(res))
  },
  'looks at a response whose head it has written'({ res, status, note }) {
    res.writeHead(status, { 'x-first': '1' })
    note(probe(res))
    res.end('first')
  },
  'looks at a response that it has begun'({ res, status, note }) {
    head(res, status)
    res.write('fir')
    note(probe(res))
    res.end('st')
  },
  'sets a status after the end'({ res, status }) {
    head(res, status)
    res.end('first')
    res.statusCode = 404
  },
  'ends twice'({ res, status }) {
    head(res, status)
    res.end('first')
    res.end()
  },
  'throws after the end'({ res, status }) {
    head(res, status)
    res.end('first')
    throw new Error('late')
  },
}

const onExpress = {
  'redirects and then sends'({ res, status }) {
    res.redirect(status === 200 ? 302 : status, '/')
    res.send('x')
  },
  'sends twice'({ res, status }) {
    res.status(status).send('first')
    res.status(404).json({ second: true })
  },
  'sends and then passes an error on'({ res, status, next }) {
    res.status(status).send('first')
    next(new Error('late'))
  },
  'sends and then calls next()'({ res, status, next }) {
    res.status(status).send('first')
    next()
  },
}

const OLD_PAGE = { status: 200, text: 'old page' }
const options = { ttl: '1m', staleIfError: '1h' }
const answerOf = ({ status, text, headers }) => ({
  status,
  text,
  location: headers.location,
  first: headers['x-first'],
  late: headers['x-late'],
})

/** Middleware that answers with the old page until `act` is set. `seen` has its notes and the errors that it met. */
function scripted(family) {
  const script = { seen: [], text: OLD_PAGE.text }
  async function run(res, next) {
    if (!script.act) return void res.writeHead(200, { 'content-type': 'text/html' }).end(script.text)
    await script.before?.()
    try {
      script.act({ res, next, status: script.status, note: (what) => script.seen.push(what) })
    } catch (error) {
      script.seen.push(error.code ?? error.message)
      throw error
    }
  }
  script.middleware =
    family === 'koa'
      ? (ctx) => run(Object.assign(ctx, { respond: false }).res)
      : (_req, res, next) => void run(res, next).catch(next)
  return script
}

/** `serve(middleware, options)` starts the app, with a cache if there are options, and gives `ask(method)`. */
function declareTests(family, handlers, serve) {
  async function compare(act, status) {
    const [plain, script] = [scripted(family), scripted(family)]
    const uncached = await serve(Object.assign(plain, { act, status }).middleware)
    const site = await serve(script.middleware, options)
    expect(await site.ask('GET')).toMatchObject(OLD_PAGE)
    await expect.poll(async () => (await site.ask('GET')).outcome).toBe('hit')
    Object.assign(script, { act, status })
    return {
      site,
      script,
      async ask(method) {
        const [expected, response] = [answerOf(await uncached.ask(method)), await site.ask(method)]
        // The old page may have been sent whole by the time that the handler looks.
        const ended = response.reason === 'stale-if-error' && { writableEnded: expect.any(Boolean) }
        expect(script.seen).toEqual(
          plain.seen.map((seen) => (seen.writableEnded === false ? { ...seen, ...ended } : seen)),
        )
        expect(site.events.error).toEqual([])
        return { expected, response }
      },
    }
  }

  describe.each(Object.entries(handlers))('a handler that %s', (_name, act) => {
    test('answers a write as without the cache, and the page ends', async () => {
      const { site, script, ask } = await compare(act, 200)
      const { expected, response } = await ask('POST')
      expect(answerOf(response)).toEqual(expected)
      Object.assign(script, { act: undefined, text: 'new page' })
      expect((await site.ask('GET')).text).toBe('new page')
    })

    test('has its failure replaced by the old page', async () => {
      const { site, ask } = await compare(act, 503)
      site.clock.advance(60_000)
      const { response } = await ask('GET')
      expect(answerOf(response)).toEqual(OLD_PAGE)
      expect(response.reason).toBe('stale-if-error')
    })

    test('fails as without the cache if the old page has been cleared meanwhile', async () => {
      const { site, script, ask } = await compare(act, 503)
      site.clock.advance(60_000)
      script.before = () => site.cache.clear()
      const { expected, response } = await ask('GET')
      expect(answerOf(response)).toEqual(expected)
    })
  })
}

describeSetups(({ framework, wrap, start }) => {
  const { family } = framework
  declareTests(family, { ...onNode, ...(family === 'express' && onExpress) }, async (middleware, options) => {
    const site = options
      ? await start({ options, below: [middleware], routes: {} })
      : await listen(framework.listener(framework.create().use(middleware)))
    return { ...site, ask: (method) => site.request('/', { method }) }
  })

  test.each(Object.entries(mistakes))(
    'a background render that %s is stored, and is no error',
    async (_name, mistake) => {
      // Long enough for Express to write it apart from the head.
      const text = 'new page '.repeat(200)
      const page = (visit) => (visit.count === 1 ? 'old page' : mistake(visit, { body: text }))
      // With a route still to try, Express reaches its final handler in the same turn.
      const routes = { '/': page, '/other': () => 'other' }
      const site = await start({ options: { ttl: '1m', staleWhileRevalidate: '1h' }, routes })
      await expect.poll(async () => (await site.get('/')).outcome).toBe('hit')
      site.clock.advance(60_000)
      expect(await site.get('/')).toMatchObject({ text: 'old page', reason: 'stale-while-revalidate' })
      await expect.poll(() => site.get('/')).toMatchObject({ outcome: 'hit', text })
      expect(site.events.error).toEqual([])
    },
  )

  describe.skipIf(wrap).each([
    ['at once', () => 'Ann'],
    ['later', () => setTimeout(5, 'Ann')],
  ])('a page whose hole is filled %s', (_when, who) => {
    test.each(Object.entries(mistakes))('reaches the visitor although its handler %s', async (_name, mistake) => {
      const page = (visit) => mistake(visit, { body: `Hello ${cacheContext().hole('who')}` })
      const site = await start({ options: { holes: { who } }, routes: { '/': page } })
      for (const request of [{}, { headers: { cookie: 'session=ann' } }, { method: 'POST' }])
        expect(await site.request('/', request)).toMatchObject({ status: 200, text: 'Hello Ann' })
      expect(site.events.error).toEqual([])
    })
  })
})

/* Express does not run on HTTP/2. */
const http2Apps = [
  { name: 'Connect', family: 'express', create: connect, listener: (app) => app },
  {
    name: 'Koa',
    family: 'koa',
    create: () => Object.assign(new Koa(), { silent: true }),
    listener: (app) => app.callback(),
  },
]

async function askOverHttp2(port, method) {
  const session = http2.connect(`http://127.0.0.1:${port}`)
  onTestFinished(() => session.destroy())
  const stream = session.request({ ':path': '/', ':method': method }, { endStream: true })
  const [headers] = await Promise.race([once(stream, 'response'), once(stream, 'close')])
  expect(headers, 'the stream closed with no answer').toBeDefined()
  return read(Object.assign(stream, { headers, statusCode: headers[':status'] }))
}

for (const row of stores.filter(({ name }) => name === 'memory' || name === 'Redis')) {
  describe.skipIf(row.skip)(`${row.name}, HTTP/2`, () => {
    const newBacking = useBackings(row)

    describe.each(http2Apps)('$name', ({ family, create, listener }) => {
      declareTests(family, onNode, async (middleware, options) => {
        const cached = options && testCache({ ...options, store: newBacking().open() })
        const app = cached ? create().use(cached.cache) : create()
        const server = http2.createServer(listener(app.use(middleware))).listen(0, '127.0.0.1')
        onTestFinished(() => server.close())
        await once(server, 'listening')
        return { ...cached, ask: (method) => askOverHttp2(server.address().port, method) }
      })
    })
  })
}
