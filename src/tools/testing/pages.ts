import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { readEntry, type Store } from '../../model/store.ts'
import { type Checks, listed, numbered, present, textAt } from './fixture.ts'

/** More than one batch of a scan. */
const MANY = 600
const AT_ONCE = 50
/** Together about three seconds, which leaves room for a backend that counts in whole ones. */
const POLLS = 60
const POLL_INTERVAL = 50

async function storedKeys(store: Store): Promise<Map<string, string>> {
  const keys = new Map<string, string>()
  for await (const pages of store.scan()) for (const { identity, key } of pages) keys.set(identity.path, key)
  return keys
}

async function keyOf(store: Store, path: string): Promise<string> {
  return (await storedKeys(store)).get(path) ?? assert.fail(`scan() did not give ${path}`)
}

export const pageChecks: Checks = {
  async 'a new store is empty'(open) {
    const instance = await open()
    assert.equal(await instance.cache.has('/'), false)
    assert.deepEqual(await listed(instance), [])
  },

  async 'a page comes back with its status, headers, tags and every byte'(open) {
    const [writer, reader] = [await open(), await open()]
    const body = Buffer.alloc(70_000, Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)))
    // The cache would add these two if they were missing.
    const validators = { date: new Date().toUTCString(), etag: '"1"' }
    const headers = { ...validators, 'content-type': 'image/png', link: ['</a>', '</b>'] }
    await writer.cache.put('/café?q=1', { status: 404, headers, body }, { tags: ['größe:1'] })
    const page = await reader.cache.get('/café?q=1')
    assert.ok(page, 'the page was not found')
    assert.deepEqual([page.status, page.headers, page.tags], [404, headers, ['größe:1']])
    assert.ok(page.body.equals(body), 'the body has changed')
  },

  async 'a page replaces the one before it'(open) {
    const { cache } = await open()
    await cache.put('/', 'the first, which is longer')
    await cache.put('/', 'the second')
    const reader = await open()
    assert.equal(await textAt(reader, '/'), 'the second')
    assert.deepEqual(await listed(reader), ['/'])
  },

  async 'the variants of a URL are kept apart'(open) {
    const [writer, reader] = [await open(), await open()]
    const speaking = (language: string) => ({ headers: { 'accept-language': language } })
    const variants = [speaking('en'), speaking('fr'), { ...speaking('en'), suffix: 'mobile' }]
    for (const [at, variant] of variants.entries()) {
      await writer.cache.put('/', { headers: { vary: 'Accept-Language' }, body: `variant ${at}` }, variant)
    }
    for (const [at, variant] of variants.entries()) assert.equal(await textAt(reader, '/', variant), `variant ${at}`)
    assert.equal(await textAt(reader, '/', speaking('de')), undefined)
    assert.deepEqual(await listed(reader), ['/', '/', '/'])
  },

  async 'deleting removes one page, and may be repeated'(open) {
    const { cache, store } = await open()
    await cache.put('/deleted', 'text')
    await cache.put('/kept', 'text')
    const key = await keyOf(store, '/deleted')
    await store.delete(key)
    await store.delete(key)
    const reader = await open()
    assert.deepEqual(await present(reader, ['/deleted', '/kept']), ['/kept'])
    assert.deepEqual(await listed(reader), ['/kept'])
  },

  async 'a page lasts for its lifetime and no longer'(open) {
    let time = Date.now()
    const now = (): number => time
    const [writer, reader] = [await open({ now }), await open({ now })]
    const lifetimes = { '/brief': 400, '/minute': 60_000, '/years': 5 * 365 * 24 * 3_600_000 }
    const keys = new Map<string, string>()
    // The brief page may be gone before a scan could tell its key, so each is first stored for longer.
    for (const [url, ttl] of Object.entries(lifetimes)) {
      await writer.cache.put(url, 'text')
      keys.set(url, await keyOf(writer.store, url))
      await writer.cache.put(url, 'text', { ttl })
    }
    // The caches' clock stands still, so this waits for the driver's own expiry. The memory store has none.
    const isHeld = async (): Promise<boolean> => Boolean(await readEntry(reader.store, keys.get('/brief') ?? ''))
    for (let polls = 0; reader.store.isShared && (await isHeld()); polls++) {
      assert.ok(polls < POLLS, 'get() still gives a value whose ttl, in milliseconds, has passed')
      await sleep(POLL_INTERVAL)
    }
    time += 59_999
    assert.deepEqual(await present(reader, Object.keys(lifetimes)), ['/minute', '/years'])
    time += 1
    assert.deepEqual(await present(reader, Object.keys(lifetimes)), ['/years'])
  },

  async 'a scan gives every page once, however long its summary'(open) {
    const [writer, reader] = [await open(), await open()]
    const urls = numbered('/page/', MANY)
    for (let at = 0; at < MANY; at += AT_ONCE) {
      await Promise.all(urls.slice(at, at + AT_ONCE).map((url) => writer.cache.put(url, url)))
    }
    await writer.cache.put('/tagged', 'text', { tags: numbered('tag'.repeat(30), 100) })
    assert.deepEqual(await listed(reader), [...urls, '/tagged'].sort())
  },
}
