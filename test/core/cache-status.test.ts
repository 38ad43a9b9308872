import { describe, expect, test } from 'vitest'
import { cacheContext } from '../../src/index.ts'
import { sizedFrameworks, startSite } from '../support/site.ts'

const statusOf = async (response) => (await response).headers['cache-status']

describe.each(sizedFrameworks)('Cache-Status and Age on $name', (framework) => {
  test('follow a page from its first render to its expiry', async () => {
    const site = await startSite(framework, { options: { ttl: '60s' } })

    const miss = await site.get('/')
    expect(miss.headers['cache-status']).toBe('pagekeep; fwd=uri-miss; stored')
    expect(miss.headers.age).toBeUndefined()
    expect((await site.get('/')).headers).toMatchObject({ 'cache-status': 'pagekeep; hit; ttl=60', age: '0' })
    site.clock.advance(25_000)
    expect((await site.get('/')).headers).toMatchObject({ 'cache-status': 'pagekeep; hit; ttl=35', age: '25' })
    site.clock.advance(35_000)
    expect(await statusOf(site.get('/'))).toBe('pagekeep; fwd=stale; stored; detail=expired')
    expect((await site.get('/')).headers.age).toBe('0')
  })

  test('Age is in whole seconds', async () => {
    const site = await startSite(framework)
    await site.get('/')
    site.clock.advance(1999)

    const hit = await site.get('/')

    expect(hit.headers.age).toBe('1')
    expect(hit.cache.ttl).toMatch(/^\d+$/)
  })

  test('says why a request or a response was left out', async () => {
    const site = await startSite(framework, { options: { exclude: '/admin/*' } })

    expect(await statusOf(site.get('/missing'))).toBe('pagekeep; fwd=uri-miss; detail=status')
    expect(await statusOf(site.get('/admin/users'))).toBe('pagekeep; fwd=bypass; detail=excluded')
    expect(await statusOf(site.request('/', { method: 'POST' }))).toBe('pagekeep; fwd=method; detail=method')
    expect(site.events.skip).toMatchObject([{ url: '/missing', reason: 'status' }])
    expect(site.events.bypass.map(({ reason }) => reason)).toEqual(['excluded', 'method'])
  })

  test("is on the framework's own error page", async () => {
    const site = await startSite(framework, { routes: { '/': () => Promise.reject(new Error('broken')) } })

    expect(await statusOf(site.get('/'))).toBe('pagekeep; fwd=uri-miss; detail=status')
  })

  test("keeps an upstream cache's entry, before ours", async () => {
    const routes = { '/': () => ({ headers: { 'cache-status': 'origin; hit' }, body: 'page' }) }
    const site = await startSite(framework, { routes })

    expect(await statusOf(site.get('/'))).toBe('origin; hit, pagekeep; fwd=uri-miss; stored')
    expect((await statusOf(site.get('/'))).match(/pagekeep; \w+/g)).toEqual(['pagekeep; hit'])
  })

  test("never shows a cookie's name or what was given to abandon", async () => {
    const page = () => {
      cacheContext().abandon('draft of /srv/secret.md')
      return 'page'
    }
    const site = await startSite(framework, { routes: { '/': page } })

    expect(await statusOf(site.get('/'))).toBe('pagekeep; fwd=uri-miss; detail=abandoned')
    expect(await statusOf(site.get('/', { cookie: 'sid=1' }))).toBe('pagekeep; fwd=bypass; detail=cookie')
  })

  test('cacheStatus: false drops the header and keeps Age', async () => {
    const site = await startSite(framework, { options: { cacheStatus: false } })

    const responses = [await site.get('/'), await site.get('/'), await site.get('/', { cookie: 'sid=1' })]

    expect(responses.map(({ headers }) => headers['cache-status'])).toEqual([undefined, undefined, undefined])
    expect(responses[1]).toMatchObject({ text: 'render 1', headers: { age: '0' } })
  })
})
