import assert from 'node:assert/strict'
import type { ResponseCache } from '../../model/cache.ts'
import { type Check, type Checks, listed, numbered, present, textAt } from './fixture.ts'

const TAGS = { '/list': ['news', 'posts'], '/posts/1': ['news', 'posts:1'], '/posts/2': ['posts:2'] }
const URLS = Object.keys(TAGS)

function reaches(invalidate: (cache: ResponseCache) => Promise<void>, left: string[]): Check {
  return async (open) => {
    const [writer, reader, invalidator] = [await open(), await open(), await open()]
    for (const [url, tags] of Object.entries(TAGS)) await writer.cache.put(url, 'text', { tags })
    assert.deepEqual(await present(reader, URLS), URLS)
    await invalidate(invalidator.cache)
    for (const instance of [reader, writer, invalidator]) assert.deepEqual(await present(instance, URLS), left)
    assert.deepEqual(await listed(reader), left)
  }
}

export const sharingChecks: Checks = {
  'clearing a tag reaches every instance': reaches((cache) => cache.clear(['news']), ['/posts/2']),
  'forgetting a prefix reaches every instance': reaches((cache) => cache.forget('/posts/*'), ['/list']),
  'a compound selector reaches every instance': reaches(
    (cache) => cache.forget({ urls: '/posts/*', tags: 'news' }),
    ['/list', '/posts/2'],
  ),
  'clearing everything reaches every instance': reaches((cache) => cache.clear(), []),

  async "a new page replaces another instance's local copy"(open) {
    const [one, two] = [await open(), await open()]
    await one.cache.put('/', 'first')
    assert.equal(await textAt(two, '/'), 'first')
    await two.cache.put('/', 'second')
    assert.equal(await textAt(one, '/'), 'second')
  },

  async 'instances that start together settle on one ledger'(open) {
    const stores = [await open(), await open(), await open()].map(({ store }) => store)
    await Promise.all(stores.map((store) => store.stamp()))
    const heads = await Promise.all(stores.map((store) => store.stamp()))
    assert.equal(new Set(heads.map(({ epoch, revision }) => `${epoch} ${revision}`)).size, 1)
  },

  async 'no change is lost among those made at once'(open) {
    const [one, two] = [await open(), await open()]
    const before = await one.store.stamp()
    const names = numbered('name', 40)
    await Promise.all(names.map((name, at) => (at % 2 ? one : two).store.record({ names: [name] })))
    const view = await one.store.read(names, 0)
    // A backend with no atomic operations may settle a conflict with a new epoch, which invalidates every page.
    const isLost = (at: number): boolean => view.epoch === before.epoch && (view.revisions[at] ?? 0) <= before.revision
    assert.deepEqual(
      names.filter((_, at) => isLost(at)),
      [],
    )
  },

  async 'closing one instance leaves the others working, and the pages in place'(open) {
    const [leaving, staying] = [await open(), await open()]
    await leaving.cache.put('/', 'text')
    await leaving.cache.close()
    assert.equal(await textAt(staying, '/'), 'text')
    assert.equal(await textAt(await open(), '/'), 'text')
  },
}
