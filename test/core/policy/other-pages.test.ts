import { once } from 'node:events'
import http2 from 'node:http2'
import { describe, expect, onTestFinished, test } from 'vitest'
import { overHttp2 } from '../../support/http.ts'
import { startSite } from '../../support/site.ts'
import { stacks } from '../../support/stacks.ts'
import { stores, useBackings } from '../../support/stores.ts'

const summary = ({ outcome, text }) => `${outcome} ${text}`

/** A site whose page shows a header that only middleware above the cache reads. */
function startTenants(stack, name, options) {
  const above = [stack.hook(({ req }) => void Object.assign(req, { tenant: req.headers[name] }))]
  return startSite(stack, { options, above, routes: { '/': ({ req }) => `of ${req.tenant}` } })
}

describe.for(stacks)('$name', (stack) => {
  test.for(['x-tenant-id', 'x-organization', 'account-id'])(
    '%s is in the key, and a purge reaches all',
    async (name) => {
      const site = await startTenants(stack, name)
      const expectAll = async (outcome) => {
        for (const value of [undefined, 'a', 'b'])
          expect(summary(await site.get('/', value && { [name]: value }))).toBe(`${outcome} of ${value}`)
      }
      await expectAll('miss')
      await expectAll('hit')
      await site.cache.forget(`${site.origin}/`)
      await expectAll('miss')
    },
  )

  test.for([
    ['a repeated Host', '/', ['Host', 'a.test', 'HOST', 'b.test']],
    ['a target in absolute form', 'http://b.test/', ['Host', 'a.test']],
    ['a host within an address in Forwarded', '/', ['Host', 'a.test', 'Forwarded', 'for=x host=b.test']],
  ])('%s fills no page', async ([, target, headers]) => {
    const site = await startSite(stack)
    expect(await site.get(target, headers)).toMatchObject({ outcome: 'bypass', reason: 'malformed-url' })
    expect((await site.get('/', { host: 'a.test' })).outcome).toBe('miss')
  })

  test.skipIf(stack.family === 'express').for([
    ['another Host', { host: 'b.test' }, ['bypass', 'miss']],
    ['the same Host', { host: 'a.test' }, ['miss', 'hit']],
    ['another scheme', { ':scheme': 'https' }, stack.family === 'hono' ? ['bypass', 'miss'] : ['miss', 'hit']],
  ])('HTTP/2 with %s', async ([, headers, outcomes]) => {
    const site = await startSite(stack)
    const server = http2.createServer(site.server.listeners('request')[0]).listen(0, '127.0.0.1')
    onTestFinished(() => server.close())
    await once(server, 'listening')
    const get = async (more) =>
      (await overHttp2(server.address().port, '/', { ':authority': 'a.test', ...more })).outcome
    expect([await get(headers), await get()]).toEqual(outcomes)
  })

  test.for(['items=50-59', '50-59', 'bytes=50-59'])('a 200 for Range: %s is not the page', async (range) => {
    const list = ({ req }) => ({ headers: { 'content-range': 'items */99' }, body: req.headers.range ?? 'all' })
    const site = await startSite(stack, { routes: { '/': list } })
    expect((await site.get('/', { range })).text).toBe(range)
    expect([summary(await site.get('/')), summary(await site.get('/'))]).toEqual(['miss all', 'hit all'])
    expect(summary(await site.get('/', { range: 'items=0-9' }))).toBe('bypass items=0-9')
  })
})

describe('tenant headers', () => {
  const [a, b] = ['a', 'b'].map((value) => ({ 'x-tenant-id': value }))

  test('stay out of the key under inputs.ignore', async () => {
    const site = await startTenants(stacks[0], 'x-tenant-id', { inputs: { ignore: ['x-tenant-id'] } })
    await site.get('/', a)
    expect(summary(await site.get('/', b))).toBe('hit of a')
  })

  describe.for(stores.filter(({ name }) => /memory|Keyv/.test(name)))('on $name', (row) => {
    const newBacking = useBackings(row)
    test('choose a page for get and forget, in any process', async () => {
      const backing = newBacking()
      const site = await startTenants(stacks[0], 'x-tenant-id', { store: backing.open() })
      const { cache } = await startTenants(stacks[0], 'x-tenant-id', { store: backing.open() })
      for (const headers of [a, b]) await site.get('/', headers)
      const bodyFor = async (headers) => (await cache.get(`${site.origin}/`, { headers }))?.body.toString()
      await expect.poll(() => Promise.all([a, b, {}].map(bodyFor))).toEqual(['of a', 'of b', undefined])
      await cache.forget({ headers: a })
      expect(await Promise.all([a, b].map(bodyFor))).toEqual([undefined, 'of b'])
    })
  })
})
