import { describe, expect, it, onTestFinished } from 'vitest'
import { isRedis6, startReplica } from '../../support/redis.ts'
import { lacks } from '../../support/requirements.ts'
import { sizedFrameworks } from '../../support/site.ts'
import { callsOf, FOREVER, ownRedis, replicated, siteOn, valueKeys } from './sites.ts'

const setting = (name, value) => (redis) => redis.command('CONFIG', 'SET', name, value)

const faults = [
  { name: 'killed', begin: (redis) => redis.kill(), end: (redis) => redis.restart(), timeout: FOREVER },
  { name: 'frozen', begin: (redis) => redis.freeze(), end: (redis) => redis.thaw(), timeout: 500 },
  {
    name: 'a read-only replica',
    begin: async (redis) => {
      const master = await ownRedis()
      await master.kill()
      await redis.command('REPLICAOF', '127.0.0.1', master.port)
    },
    end: (redis) => redis.command('REPLICAOF', 'NO', 'ONE'),
    timeout: FOREVER,
  },
  {
    name: 'refusing writes',
    // Redis 6 does not apply this setting to scripts.
    canRecord: isRedis6(),
    begin: setting('min-replicas-to-write', 1),
    end: setting('min-replicas-to-write', 0),
    timeout: FOREVER,
  },
  {
    name: 'out of memory',
    canRecord: true,
    begin: setting('maxmemory', 1),
    end: setting('maxmemory', 0),
    timeout: FOREVER,
  },
]

describe.skipIf(lacks('redis-server'))('Redis faults', () => {
  it.each(sizedFrameworks)(
    '$name answers while Redis is down at start, and caches once it is up',
    async (framework) => {
      const redis = await ownRedis()
      await redis.kill()
      const site = await siteOn({ url: redis.url, timeout: FOREVER }, framework)
      expect(await site.get('/a')).toMatchObject({
        status: 200,
        text: expect.stringContaining('render 1 '),
        outcome: 'bypass',
      })
      await redis.restart()
      await site.warm('/a')
    },
  )

  describe.each(faults)('while Redis is $name', ({ begin, end, timeout, canRecord }) => {
    it('answers every request, reports few errors and resumes', async () => {
      const redis = await ownRedis()
      const site = await siteOn({ url: redis.url, timeout })
      await site.warm('/a')
      await begin(redis)
      for (let index = 0; index < 40; index++) expect((await site.get(`/new-${index}`)).status).toBe(200)
      await expect.poll(() => site.events.error.length).toBeGreaterThan(0)
      expect(site.events.error.length).toBeLessThan(6)
      await end(redis)
      await site.warm('/b')
    })

    it.runIf(canRecord)('still records an invalidation', async () => {
      const redis = await ownRedis()
      const [site, other] = [await siteOn({ url: redis.url, timeout }), await siteOn({ url: redis.url })]
      await site.warm('/a')
      await other.warm('/a')
      await begin(redis)
      await site.cache.forget('/a')
      await end(redis)
      expect((await other.get('/a')).outcome).toBe('miss')
    })

    it.skipIf(canRecord)('rejects an invalidation, and applies it before serving stored pages again', async () => {
      const redis = await ownRedis()
      const site = await siteOn({ url: redis.url, timeout })
      const other = await siteOn({ url: redis.url })
      const failures = []
      site.cache.on('clearFailed', (event) => failures.push(event))
      const text = await site.warm('/a')
      await begin(redis)
      await expect(site.cache.forget('/a')).rejects.toThrow('the redis store failed')
      expect(failures).toMatchObject([{ error: expect.any(Error) }])
      expect((await site.get('/a')).outcome).toBe('bypass')
      await end(redis)
      await site.warm('/b')
      expect((await other.get('/a')).outcome).toBe('miss')
      expect(await site.warm('/a')).not.toBe(text)
    })
  })

  it('sends a frozen server nothing more once the breaker is open', async () => {
    const redis = await ownRedis()
    const site = await siteOn({ url: redis.url, timeout: 500 })
    await site.warm('/a')
    await redis.command('CONFIG', 'RESETSTAT')
    redis.freeze()
    await expect(site.store.stamp()).rejects.toThrow('took more than 500 ms')
    // A call that throws before it returns cannot have waited.
    expect(() => site.store.stamp()).toThrow('the redis store failed')
    for (let index = 0; index < 50; index++) await site.get('/a')
    redis.thaw()
    const { evalsha = 0, zadd = 0 } = await callsOf(redis)
    expect(evalsha + zadd).toBeLessThan(5)
  })

  it('replaces a connection that stays silent', async () => {
    const redis = await ownRedis()
    const site = await siteOn({ url: redis.url, timeout: 500 })
    await site.warm('/a')
    const connections = async () => [
      ...(await redis.command('CLIENT', 'LIST')).matchAll(/^id=(\d+).*cmd=(eval|zadd)/gm),
    ]
    await redis.command('CLIENT', 'PAUSE', 60_000, 'WRITE')
    await site.get('/a')
    const [[, first]] = await connections()
    await expect.poll(async () => (await connections()).some(([, id]) => id !== first), { interval: 200 }).toBe(true)
    await redis.command('CLIENT', 'UNPAUSE')
    await site.warm('/a')
  })

  it.each([
    { count: 3, outcome: 'hit' },
    { count: 1100, outcome: 'miss' },
  ])('leaves an unrelated page a $outcome after $count failed invalidations', async ({ count, outcome }) => {
    const redis = await ownRedis()
    const site = await siteOn({ url: redis.url })
    await site.warm('/a')
    await redis.command('ACL', 'SETUSER', 'default', '-@write')
    for (let index = 0; index < count; index++) await expect(site.cache.clear([`tag-${index}`])).rejects.toThrow()
    await redis.command('ACL', 'SETUSER', 'default', '+@all')
    await site.warm('/b')
    expect((await site.get('/a')).outcome).toBe(outcome)
  })

  it.each([
    ['flushed', (redis) => redis.command('FLUSHALL')],
    ['evicted', (redis) => redis.command('DEL', 'pagekeep:ledger')],
    ['overwritten', (redis) => redis.command('SET', 'pagekeep:ledger', 'junk')],
    ['restarted from an older snapshot', (redis) => redis.restart()],
  ])('brings no invalidated page back when the ledger is %s', async (_name, lose) => {
    const redis = await ownRedis()
    const site = await siteOn({ url: redis.url })
    const text = await site.warm('/a')
    await redis.command('SAVE')
    await (await siteOn({ url: redis.url })).cache.forget('/a')
    await lose(redis)
    expect(await site.warm('/a')).not.toBe(text)
  })

  it('brings no invalidated page back on a promoted replica that lagged', async () => {
    const master = await ownRedis()
    const replica = await startReplica(master)
    onTestFinished(() => replica.stop())
    const site = await siteOn({ url: master.url })
    await site.warm('/a')
    await replicated(master, replica)
    await replica.command('REPLICAOF', 'NO', 'ONE')
    await site.cache.forget('/a')
    expect((await (await siteOn({ url: replica.url })).get('/a')).outcome).toBe('miss')
  })

  it.each([
    [
      'truncated',
      (redis, key) =>
        redis.command('EVAL', "redis.call('SET', KEYS[1], redis.call('GETRANGE', KEYS[1], 0, -3))", 1, key),
    ],
    ['of an unknown version', (redis, key) => redis.command('SETRANGE', key, 4, 'z')],
    ['of another type', (redis, key) => redis.command('DEL', key).then(() => redis.command('LPUSH', key, 'x'))],
  ])('replaces a value that is %s', async (_name, damage) => {
    const redis = await ownRedis()
    const site = await siteOn({ url: redis.url, local: false })
    await site.warm('/a')
    for (const key of await valueKeys(redis)) await damage(redis, key)
    expect((await site.get('/a')).outcome).toBe('miss')
    expect(await site.warm('/a')).toContain('render 2 ')
  })
})
