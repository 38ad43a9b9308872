import { expect, onTestFinished, test } from 'vitest'
import { redisStore } from '../../../src/stores/redis/index.ts'
import { startRedis } from '../../support/redis.ts'
import { lacks } from '../../support/requirements.ts'
import { frameworks, startSite } from '../../support/site.ts'
import { barrier } from '../../support/time.ts'

async function start(routes) {
  const redis = await startRedis()
  onTestFinished(() => redis.stop())
  const store = redisStore({ url: redis.url })
  const site = await startSite(frameworks[1], { options: { store, maxWait: '1m' }, routes })
  await expect.poll(async () => (await site.get('/other')).outcome, { timeout: 5000 }).toBe('hit')
  const locks = async () => (await redis.command('KEYS', '*lock/*')).length
  const expectNoLock = () => expect.poll(locks, { timeout: 5000 }).toBe(0)
  await expectNoLock()
  return { redis, store, site, locks, expectNoLock }
}

test.skipIf(lacks('redis-server'))('the lock of a render that ended during a stall is released after it', async () => {
  const gate = barrier()
  const { redis, site, locks, expectNoLock } = await start({
    '/other': () => 'other',
    '/': () => gate.wait().then(() => 'page'),
  })
  const page = site.get('/')
  await gate.reached
  expect(await locks()).toBe(1)
  redis.freeze()
  expect((await site.get('/other')).reason).toBe('store-error')
  gate.open()
  await page
  redis.thaw()
  await expectNoLock()
})

test.skipIf(lacks('redis-server'))('a lock that is granted too late is released', async () => {
  const { redis, store, expectNoLock } = await start({ '/other': () => 'other' })
  await redis.command('CONFIG', 'RESETSTAT')
  redis.freeze()
  await expect(store.lock('page', 60_000)).rejects.toThrow('took more than')
  redis.thaw()
  await expect.poll(() => redis.command('INFO', 'commandstats')).toContain('cmdstat_set:')
  await expectNoLock()
})
