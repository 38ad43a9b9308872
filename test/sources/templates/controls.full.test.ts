import { Liquid } from 'liquidjs'
import { describe, expect, test } from 'vitest'
import { trackLiquid } from '../../../src/sources/templates/index.ts'
import { barrier, fakeClock } from '../../support/time.ts'
import { pairs, startViews } from './engines.ts'

const HOUR = 3_600_000
const inHours = (hours) => new Date(fakeClock().now() + hours * HOUR)
const events = [
  { name: 'late', at: inHours(5) },
  { name: 'soon', at: inHours(2) },
  { name: 'open', at: null },
]

const start = (pair, views) =>
  startViews(pair, {
    views,
    options: { holes: { name: (request) => request.headers['x-name'] } },
    locals: (request) => ({ events, draft: 'draft' in request.query }),
  })

const body = ({ text }) => text.replace(/^layout/, '')

describe.each(pairs.filter(({ engine }) => engine.views.controls))('$engine.name on $framework.name', (pair) => {
  test('calls print nothing, and holes and fragments print their content', async () => {
    const site = await start(pair)

    expect(body(await site.get('/controls', { 'x-name': '<A>' }))).toBe('late,soon,open,&lt;A&gt;,part1')
    const second = await site.get('/controls', { 'x-name': 'B' })
    expect([second.outcome, body(second)]).toEqual(['hit', 'late,soon,open,B,part1'])
  })

  test('the page ends at the earliest event, and its fragment lives on', async () => {
    const site = await start(pair)
    await site.get('/controls')
    site.clock.advance(2 * HOUR - 1)
    expect((await site.get('/controls')).outcome).toBe('hit')
    site.clock.advance(1)

    expect(await site.get('/controls')).toMatchObject({ outcome: 'miss', text: expect.stringMatching(/part1$/) })
  })

  test("the page's tags and the fragment's clear it", async () => {
    const site = await start(pair)
    await site.get('/controls')
    await site.cache.clear({ tags: ['lists'] })
    expect(await site.get('/controls')).toMatchObject({ outcome: 'miss', text: expect.stringMatching(/part1$/) })
    await site.cache.clear({ tags: ['sides'] })

    expect((await site.get('/controls')).text).toMatch(/part3$/)
  })

  test('a template can abandon the page', async () => {
    const site = await start(pair)

    expect((await site.get('/controls?draft')).reason).toBe('abandoned')
  })
})

test.each(pairs.filter(({ engine }) => /include|> part/.test(engine.views.controls)))(
  'a fragment depends on its partial: $engine.name on $framework.name',
  async (pair) => {
    const site = await start(pair)
    await site.get('/controls', { cookie: 'session=1' })
    await site.get('/controls')
    await site.edit('partials/part', 'part', 'piece')

    expect((await site.get('/controls')).text).toMatch(/piece3$/)
  },
)

test.each(pairs.filter(({ engine }) => engine.name === 'EJS'))(
  'on a bypassed request, pageCache registers with the fragment around it: $framework.name',
  async (pair) => {
    const site = await startViews(pair, {
      views: {
        side: "<%= pageCache.tag('sides') %>side",
        page: "<%- site.cache.fragment('side', () => include('side')).then(done) %>",
      },
      locals: () => ({ site, done: rendered.open }),
    })
    const rendered = barrier()
    await site.get('/page', { cookie: 'session=1' })
    await rendered.wait()
    expect(await site.cache.hasFragment('side')).toBe(true)
    await site.cache.clear({ tags: ['sides'] })

    expect(await site.cache.hasFragment('side')).toBe(false)
  },
)

test('a Handlebars fragment in a loop sees its own turn', async () => {
  const site = await start(
    pairs.find(({ engine }) => engine.name === 'Handlebars'),
    {
      loop: '{{#each events}}{{#cacheFragment name}}{{@index}}{{name}}{{/cacheFragment}}{{/each}}',
    },
  )

  expect(body(await site.get('/loop'))).toBe('0late1soon2open')
})

test.each([
  ['{% cache_fragment "a" %}', 'has no {% endcache_fragment %}'],
  ['{% cache_tag "a" | upcase %}', 'takes values, separated by commas'],
  ['{% cache_fragment "a" %}{% endcache_fragment %}', 'needs an async render'],
])('Liquid says what is wrong with %s', (text, message) => {
  expect(() => trackLiquid(new Liquid()).parseAndRenderSync(text)).toThrow(message)
})
