import { describe, expect, test } from 'vitest'
import { cacheContext } from '../../src/index.ts'
import { numbered, startSite } from '../support/site.ts'
import { stacks } from '../support/stacks.ts'
import { watchWarnings } from '../support/warnings.ts'

describe.for(stacks)('on $name', (stack) => {
  const start = (plan) => startSite(stack, plan)
  /** Signs in by something that the cache cannot see in the request. */
  const signIn = (session) => stack.hook(({ setUser }) => void (session.user && setUser(session.user)))

  test.for(['above', 'below'])('the page of a user who is signed in %s never reaches a guest', async (place) => {
    const session = { user: 'ann' }
    const site = await start({ [place]: [signIn(session)], routes: { '/': () => `for ${session.user}` } })
    expect((await site.get('/')).text).toBe('for ann')
    session.user = undefined
    expect(await site.get('/')).toMatchObject({ outcome: 'miss', text: 'for undefined' })
    expect((await site.get('/')).outcome).toBe('hit')
  })

  test('a user or a cookie gets no page of a guest, and a page that sets a cookie is not stored', async () => {
    const session = {}
    const routes = { '/': numbered, '/cookie': () => ({ headers: { 'set-cookie': 'id=1' }, body: 'yours' }) }
    const site = await start({ above: [signIn(session)], routes })
    await site.get('/')
    await site.get('/cookie')
    expect(await site.get('/cookie')).toMatchObject({ outcome: 'miss', reason: 'set-cookie' })
    expect(await site.get('/', { cookie: 'sid=1' })).toMatchObject({ outcome: 'bypass', text: 'render 2' })
    session.user = 'ann'
    expect(await site.get('/')).toMatchObject({ outcome: 'bypass', reason: 'user', text: 'render 3' })
  })

  test('tags reach the page, with and without the request', async () => {
    const page = async ({ request, count }) => {
      await new Promise(setImmediate)
      cacheContext().tag('a')
      cacheContext(request).tag('b')
      return `render ${count}`
    }
    const site = await start({ routes: { '/': page } })
    await site.get('/')
    for (const tag of ['a', 'b']) {
      expect((await site.get('/')).outcome).toBe('hit')
      await site.cache.clear({ tags: [tag] })
      expect((await site.get('/')).outcome).toBe('miss')
    }
  })

  test("a route's rule sets the lifetime and tags, or keeps it out, and events name the route", async () => {
    const routes = {
      '/posts/:id': [stack.rule({ ttl: '1m', tags: ['posts'] }), numbered],
      '/live': [stack.rule(false), numbered],
    }
    const site = await start({ routes })
    await site.get('/posts/7')
    expect((await site.get('/posts/7')).cache).toMatchObject({ hit: true, ttl: '60' })
    expect(site.events.hit).toMatchObject([{ route: '/posts/:id' }])
    await site.cache.clear({ tags: ['posts'] })
    expect((await site.get('/posts/7')).text).toBe('render 2')
    await site.get('/live')
    expect(await site.get('/live')).toMatchObject({ reason: 'opted-out', text: 'render 2' })
  })

  test('a hole is filled for each visitor', async () => {
    let visits = 0
    const site = await start({
      options: { holes: { visit: () => `<${++visits}>` } },
      routes: { '/': ({ count }) => `render ${count}, visit ${cacheContext().hole('visit')}` },
    })
    expect(await site.get('/')).toMatchObject({ outcome: 'miss', text: 'render 1, visit &lt;1&gt;' })
    expect(await site.get('/')).toMatchObject({ outcome: 'hit', text: 'render 1, visit &lt;2&gt;' })
  })

  test('a page varies on a header that it read', async () => {
    const site = await start({ routes: { '/': ({ req }) => `theme ${req.headers['x-theme']}` } })
    for (const outcome of ['miss', 'hit']) {
      for (const theme of ['dark', 'light'])
        expect(await site.get('/', { 'x-theme': theme })).toMatchObject({ outcome, text: `theme ${theme}` })
    }
  })

  test("the warning of an input that never repeats names the app's line", async () => {
    const warnings = watchWarnings()
    const page = ({ request }) => `${stack.family === 'hono' ? request.req.header('x-id') : request.headers['x-id']}`
    const site = await start({ options: { warnings: true }, routes: { '/': page } })

    for (let id = 0; id < 102; id++) await site.get('/', { 'x-id': `${id}` })

    const [warning] = warnings('PAGEKEEP_UNREPEATED_INPUT')
    expect(warning).toContain(`read at ${import.meta.filename}:`)
  })

  test('headers from above are live and not stored, and a guard above runs on hits', async () => {
    let visits = 0
    const hook = stack.hook(({ setHeader }) => {
      if (++visits === 1) setHeader('x-first', 'yes')
      setHeader('x-visit', String(visits))
      return visits === 3 ? 403 : undefined
    })
    const site = await start({ above: [hook] })
    expect((await site.get('/')).headers).toMatchObject({ 'x-first': 'yes', 'x-visit': '1' })
    const hit = await site.get('/')
    expect(hit).toMatchObject({ outcome: 'hit', headers: { 'x-visit': '2' } })
    expect(hit.headers).not.toHaveProperty('x-first')
    expect((await site.get('/')).status).toBe(403)
  })
})
