import express from 'express'
import { describe, expect, test } from 'vitest'
import { SourceTags } from '../../../src/model/source-tags.ts'
import { madeUpSource } from '../../support/made-up-source.ts'
import { expressVersions, sizedFrameworks } from '../../support/site.ts'
import { signedIn, startAdmin } from './site.ts'

const onExpress = expressVersions.at(-1)
/** A sample as Prometheus's text format defines it. */
const SAMPLE = /^(\w+)(\{(?:\w+="(?:[^"\\\n]|\\["\\n])*",?)+\})? ([\d.]+)$/

/** One metric's figures by their labels. Every line of the answer must be well formed, and no series may come twice. */
async function scrape(site, name) {
  const { text } = await site.get('/_cache/metrics', signedIn)
  const lines = text.split('\n').filter((line) => line && !/^# (HELP|TYPE) pagekeep_/.test(line))
  for (const line of lines) expect(line).toMatch(SAMPLE)
  const samples = lines.map((line) => SAMPLE.exec(line).slice(1))
  expect(new Set(samples.map(([metric, labels]) => metric + labels)).size).toBe(samples.length)
  const own = samples.filter(([metric]) => metric === `pagekeep_${name}`)
  return Object.fromEntries(own.map(([, labels, value]) => [labels, Number(value)]))
}

describe.each(sizedFrameworks)('on $name', (framework) => {
  test('hits, misses and render time are counted by route', async () => {
    const slow = () => {
      for (const until = performance.now() + 20; performance.now() < until; );
      return 'done'
    }
    const site = await startAdmin(framework, { routes: { '/slow': [slow] } })
    const startedAt = performance.now()
    await site.visit('/slow', '/slow', '/slow', '/slow?page=2', '/checkout', '/nowhere')
    const elapsed = (performance.now() - startedAt) / 1000
    const seconds = await scrape(site, 'route_render_seconds_total')

    expect(await scrape(site, 'route_requests_total')).toEqual({
      '{route="/slow",result="hit"}': 2,
      '{route="/slow",result="miss"}': 2,
      '{route="/checkout",result="hit"}': 0,
      '{route="/checkout",result="miss"}': 1,
      '{route="other",result="hit"}': 0,
      '{route="other",result="miss"}': 1,
    })
    expect(seconds['{route="/slow"}']).toBeGreaterThanOrEqual(0.04)
    expect(seconds['{route="/slow"}']).toBeLessThan(elapsed)
    expect(seconds['{route="/checkout"}']).toBeGreaterThan(0)
    await site.visit('/slow')
    expect(await scrape(site, 'route_render_seconds_total')).toEqual(seconds)
    expect(await scrape(site, 'shadow_total')).toEqual({})
  })
})

test("a visitor's text in a route is cut and escaped, and routes past 100 are counted together", async () => {
  const router = express.Router().get('/', (_req, res) => res.send('a user'))
  const mount = (app, admin, cache) => app.use('/_cache', admin).use(cache).use('/users/:name', router)
  const site = await startAdmin(onExpress, { mount })
  const long = `/users/${'x'.repeat(300)}`
  await site.visit('/users/a"}b', `${long}1`, `${long}2`)
  for (let id = 0; id < 103; id++) await site.get(`/users/${id}`)
  await site.visit('/users/0', '/users/102', `${long}1`)
  await site.cache.clear()

  const counts = await scrape(site, 'route_requests_total')

  expect(Object.keys(counts)).toHaveLength(2 * 101)
  expect(counts).toMatchObject({
    '{route="/users/a\\"}b",result="miss"}': 1,
    [`{route="${long.slice(0, 199)}…",result="miss"}`]: 2,
    [`{route="${long.slice(0, 199)}…",result="hit"}`]: 1,
    '{route="/users/0",result="hit"}': 1,
    '{route="other",result="miss"}': 5,
    '{route="other",result="hit"}': 1,
  })
})

test('writes are counted by table, whatever its name, and tables past 100 together', async () => {
  const site = await startAdmin(onExpress)
  const source = madeUpSource(site.cache, { ignore: ['sessions'] })
  for (const table of ['posts', 'sessions', 'a"\\\n:b', '__proto__', 'half\ud800', 'half\ud801'])
    await source.write(table)
  for (let id = 0; id < 99; id++) await source.write(`t${id}`)
  await source.write('posts')
  await site.cache.clear({ tags: new SourceTags('sql').collection('posts') })

  const counts = await scrape(site, 'writes_total')

  expect(Object.keys(counts)).toHaveLength(101)
  expect(counts).toMatchObject({
    '{source="sql",table="posts"}': 2,
    '{source="sql",table="a\\"\\\\\\n:b"}': 1,
    '{source="sql",table="__proto__"}': 1,
    '{source="sql",table="half\ufffd"}': 2,
    '{source="sql",table="other"}': 3,
  })
})

test('shadow mode counts the would-be hits, and those that differed', async () => {
  const site = await startAdmin(onExpress, { options: { shadow: true }, routes: { '/same': [() => 'the same'] } })
  await site.visit('/same', '/same', '/same', '/posts/1', '/posts/1')

  await expect.poll(() => scrape(site, 'shadow_total')).toEqual({ '{result="would_hit"}': 3, '{result="differed"}': 1 })
})
