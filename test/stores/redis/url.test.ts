import { once } from 'node:events'
import { networkInterfaces } from 'node:os'
import tls from 'node:tls'
import { beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest'
import { requirePeer } from '../../../src/support/modules.ts'
import { freePort } from '../../support/http.ts'
import { keyvVersions } from '../../support/keyv-versions.ts'
import { lacks } from '../../support/requirements.ts'
import { ownRedis, siteOn } from './sites.ts'

// Only one version can be the installed peer, so each is handed to the store in turn.
vi.mock('../../../src/support/modules.ts')

const hasIpv6 = Object.values(networkInterfaces()).some((list) => list.some(({ address }) => address === '::1'))

describe.each(keyvVersions)("a URL, with $name's adapter installed", ({ createClient }) => {
  beforeEach(() => void requirePeer.mockReturnValue({ createClient }))

  it.each([
    ['localhost', ['localhost']],
    ['127.0.0.1', []],
  ])('over TLS to %s asks for the server names %j', async (host, expected) => {
    const names = new Set()
    const SNICallback = (name, done) => {
      names.add(name)
      done(new Error('no certificate'))
    }
    const server = tls.createServer({ SNICallback }).listen(0, '127.0.0.1')
    onTestFinished(() => void server.close())
    await once(server, 'listening')
    const refused = once(server, 'tlsClientError')
    await siteOn({ url: `rediss://${host}:${server.address().port}` })
    await refused
    expect([...names]).toEqual(expected)
  })

  it.skipIf(lacks('redis-server') || !hasIpv6)('may have an IPv6 address', async () => {
    const { port } = await ownRedis({ config: 'bind 127.0.0.1 ::1' })
    const site = await siteOn({ url: `redis://[::1]:${port}` })
    await site.cache.clear()
    await site.warm('/a')
  })

  it('gives the reason when each address of its host refuses', async () => {
    const addresses = ['127.0.0.1', '127.0.0.2'].map((address) => ({ address, family: 4 }))
    const lookup = (_host, _options, done) => setImmediate(done, null, addresses)
    requirePeer.mockReturnValue({
      createClient: (options) => createClient({ ...options, socket: { ...options.socket, lookup } }),
    })
    const site = await siteOn({ url: `redis://localhost:${await freePort()}` })
    await expect(site.cache.clear()).rejects.toThrow('ECONNREFUSED')
  })
})
