import { expect, test } from 'vitest'
import { cacheContext, cacheRoute, memoryStore } from '../../../src/index.ts'
import { frameworks, sizedFrameworks } from '../../support/site.ts'
import { startAdmin } from '../admin/site.ts'

const start = (options, routes) => startAdmin(frameworks[1], { options, routes })

test('a pasted URL is explained, or the host that has it is named', async () => {
  const site = await start()
  await site.visit('/posts/1')

  expect(await site.explain(` ${site.origin}/posts/1?utm_source=mail#top `)).toMatchObject({
    state: 'cached',
    Tags: 'posts | posts:1',
    Route: '/posts/:id',
  })
  expect((await site.explain('https://other.test/posts/1')).notes[0]).toContain(`cached for 127.0.0.1:${site.port}`)
  expect((await site.explain('/never')).notes).toEqual([expect.stringContaining('has not been requested yet')])
  expect((await site.read('explain?url=posts')).error).toContain("a path that starts with '/'")
})

test('a path is not said to be cached because one of its queries is', async () => {
  const site = await start()
  await site.visit('/posts/1?page=2')

  expect(await site.explain('/posts/1?page=2')).toMatchObject({ state: 'cached' })
  expect(await site.explain('/posts/1')).toMatchObject({
    state: 'not cached',
    notes: expect.arrayContaining([expect.stringContaining('also stored with a query')]),
  })
})

test.each([
  ['/checkout?preview=1', '/checkout'],
  ['/checkout', '/checkout?preview=1'],
  ['/checkout?preview=1', '/checkout?preview=2'],
  ['/checkout', '/checkout/'],
  ['/checkout', '/Checkout'],
  ['/checkout', 'https://other.test/checkout'],
  ['/posts/1?utm_source=mail', '/posts/1'],
])('the reason for %s is not given for %s', async (visited, asked) => {
  const site = await start()
  await site.visit(visited)
  const explanation = await site.explain(asked)

  expect(await site.explain(site.origin + visited)).toHaveProperty('Not stored')
  expect(explanation).not.toHaveProperty('Not stored')
  expect(explanation.notes).toEqual([expect.stringMatching(/not been requested yet, or .* above the cache/)])
})

test.each([
  ['/posts/1', '/posts/1/'],
  ['/posts/a', '/posts/A'],
  ['/posts/1', '/posts/%31'],
  ['/posts/1?a=1&b=2', '/posts/1?b=2&a=1'],
])('with %s stored, %s is not cached, and the other spelling is named', async (visited, asked) => {
  const site = await start()
  await site.visit(visited)
  const explanation = await site.explain(asked)

  expect(explanation.state).toBe('not cached')
  expect(explanation).not.toHaveProperty('Tags')
  expect(explanation.notes[0]).toContain(`Another spelling is stored: ${visited.replace(/=\d/g, '=…')}.`)
  expect(await site.visit(asked)).toEqual(['miss'])
  expect((await site.explain(asked)).state).toBe('cached')
})

test('an ignored parameter is no reason once the page is stored', async () => {
  const site = await start()
  await site.visit('/posts/1?utm_source=mail', '/posts/1')

  expect(await site.explain('/posts/1?utm_source=mail')).not.toHaveProperty('Not stored')
})

test('in shadow mode a page is only stored, and what would be a hit is no refusal', async () => {
  const site = await start({ shadow: true, staleWhileRevalidate: '1h' })
  await site.visit('/posts/1', '/posts/1')
  const explanation = await site.explain('/posts/1')

  expect(explanation).toMatchObject({ state: 'stored', notes: [expect.stringContaining('nobody gets a stored page')] })
  expect(explanation).not.toHaveProperty('Not stored')
  await site.cache.clear({ tags: 'posts', soft: true })
  expect(await site.explain('/posts/1')).toMatchObject({
    state: 'not cached',
    State: expect.not.stringContaining('It is served'),
  })
})

test('what sets the expiry is told in words', async () => {
  const routes = {
    '/route': [cacheRoute({ ttl: '5m' }), () => 'page'],
    '/header': [({ res }) => res.setHeader('Cache-Control', 'max-age=30') && 'page'],
    '/registered': [() => cacheContext().expireIn('3m') && 'page'],
  }
  const site = await start({ ttl: '3h' }, routes)
  const expiries = []
  for (const url of ['/posts/1', ...Object.keys(routes)])
    expiries.push((await site.get(url)) && (await site.explain(url)).Expires)

  expect(expiries).toEqual([
    'in 3 h, set by the `ttl` option',
    "in 5 min, set by the route's `ttl`",
    'in 30 s, set by a response header, such as `Cache-Control`',
    'in 3 min, set by an expiry that the render registered, as with `expireAt()`',
  ])
})

test.each(sizedFrameworks)(
  '$name: each route has its hit ratio, and the time that its hits saved',
  async (framework) => {
    const site = await startAdmin(framework)
    await site.visit('/posts/1', '/posts/1', '/posts/1', '/posts/2', '/checkout')
    const { renderTime } = (await site.read('inspect?url=/posts/1')).variants[0]

    expect(renderTime).toBeGreaterThan(0)
    expect((await site.read('activity')).routes).toEqual([
      { route: '/posts/:id', hits: 2, misses: 2, hitRatio: 0.5, timeSaved: 2 * renderTime },
      { route: '/checkout', hits: 0, misses: 1, hitRatio: 0, timeSaved: 0 },
    ])
  },
)

test('an example URL leads to its reason, even if the path is stored for other queries', async () => {
  const site = await start()
  await site.visit('/posts/1?token=secret', '/posts/1?token=other', '/posts/1')
  const examples = (await site.read('activity')).examples['query-credential']

  expect(examples).toEqual([{ method: 'GET', url: '/posts/1?token=…' }])
  expect(await site.explain(examples[0].url)).toMatchObject({
    state: 'not cached',
    'Not stored': 'query-credential (token)',
    'What to do': expect.stringContaining('`user`'),
  })
})

test('a page that some visitors bypass is cached, with the reason beside it', async () => {
  const site = await start()
  await site.visit('/posts/1')
  await site.get('/posts/1', { cookie: 'sid=secret' })

  expect(await site.explain('/posts/1')).toMatchObject({ state: 'cached', 'Not stored': 'cookie (sid)' })
})

test.each(['sampled', 'on demand'])('an audit that is %s leaves its finding', async (how) => {
  let price = 3
  const routes = { '/tea': [({ request }) => `${request.query.for}: ${price}`] }
  const site = await start(how === 'sampled' ? { audit: 1 } : {}, routes)
  const url = '/tea?for=Ann+Secret'
  await site.visit(url)
  price = 4
  await (how === 'sampled' ? site.visit(url) : site.post('audit', { urls: [url] }))

  await expect
    .poll(async () => (await site.read('activity')).findings)
    .toMatchObject([{ url: '/tea?for=…', kind: 'stale', excerpt: '-**********: 3\n+**********: 4' }])
  expect(await site.explain('/tea?for=…')).toMatchObject({
    'What last invalidated it': 'the audit found that it differed from a new render (just now)',
    Difference: '-**********: 3 | +**********: 4',
  })
})

test("a finding is not shown for another query's page", async () => {
  let price = 3
  const site = await start(
    {},
    { '/tea': [({ request }) => (request.query.kind === 'green' ? `${price}` : 'sold out')] },
  )
  await site.visit('/tea?kind=green', '/tea?kind=black')
  price = 4
  await site.post('audit', { urls: ['/tea?kind=green'] })
  await expect.poll(() => site.explain('/tea?kind=green')).toHaveProperty('Difference')

  expect(await site.explain('/tea?kind=black')).not.toHaveProperty('Difference')
})

test('a page that was invalidated comes with nothing to do', async () => {
  const site = await start()
  await site.visit('/posts/1')
  await site.cache.invalidate('posts:1')

  const explanation = await site.explain('/posts/1')
  expect(explanation).toHaveProperty('What last invalidated it')
  expect(explanation).not.toHaveProperty('What to do')
})

test('a parameter that may itself be a token is not named', async () => {
  const site = await start()
  await site.visit('/posts/1?SECRET_token')

  expect((await site.explain('/posts/1?…'))['Not stored']).toBe('query-credential')
})

test("no visitor's value is shown", async () => {
  const options = {
    store: memoryStore(),
    user: (req) => req.headers['x-user'],
    suffix: (req) => req.headers['x-suffix'],
    cookies: { vary: ['theme'] },
  }
  const routes = { '/me': [({ request, res }) => res.setHeader('Vary', 'X-Plan') && `${request.get('x-read')}`] }
  const site = await start(options, routes)
  const headers = Object.fromEntries(['x-user', 'x-suffix', 'x-plan', 'x-read'].map((name) => [name, 'secret']))
  await site.get('/me?q=secret&secret', { ...headers, cookie: 'theme=secret' })
  await site.get('/checkout?key=secret', { authorization: 'secret' })
  const shown = [await site.explain('/me?q=…&…'), (await site.read('pages')).items[0].shown]
  await site.cache.forget({ user: 'secret' })
  const me = encodeURIComponent('/me?q=…&…')
  for await (const pages of options.store.scan()) for (const { key } of pages) options.store.delete(key)
  for (const name of [`inspect?url=${me}`, 'inspect?url=/checkout', `explain?url=${me}`, 'activity'])
    shown.push(await site.read(name))

  expect(shown[0]).toMatchObject({
    Variant: 'header x-plan | cookie theme | suffix | one signed-in user',
    Inputs: 'header:x-read',
  })
  expect(shown[2].former.url).toBe('/me?q=…&…')
  expect(JSON.stringify(shown)).not.toContain('secret')
})

test('thousands of tags, long URLs and many pages give a short explanation', async () => {
  const site = await start()
  const path = `/${'w'.repeat(4000)}`
  const tags = Array.from({ length: 3000 }, (_, at) => `${at}${'t'.repeat(200)}`)
  for (let at = 0; at < 30; at++) await site.cache.put(`${path}?n=${at}`, 'page', { tags: at === 29 ? tags : [] })
  const explanation = await site.read(`explain?url=${encodeURIComponent(`${path}?n=…`)}`)

  expect(JSON.stringify(explanation)).toContain('and 2,994 more')
  expect(explanation.notes).toContain('20 more pages of this URL are not shown.')
  expect(JSON.stringify(explanation).length).toBeLessThan(12_000)
})
