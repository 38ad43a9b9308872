import { describe, expect, test } from 'vitest'
import { cacheContext } from '../../src/index.ts'
import { frameworks, startSite, testCache } from '../support/site.ts'
import { sized } from '../support/size.ts'
import { barrier } from '../support/time.ts'

const pages = {
  home: ['/'],
  list: ['/posts', { 'x-tags': 'posts' }],
  post: ['/posts/7', { 'x-tags': 'posts:7 news' }],
  slash: ['/posts/7/'],
  upper: ['/Posts/7'],
  query: ['/posts/7?a=1&b=2'],
  swapped: ['/posts/7?b=2&a=1'],
  host: ['/posts/7', { host: 'b.test' }],
  french: ['/posts/7', { 'x-suffix': 'fr' }],
  ann: ['/posts/7', { authorization: '1' }],
  dark: ['/posts/7', { cookie: 'theme=dark' }],
  phone: ['/posts/7', { 'x-device': 'phone' }],
  seventy: ['/posts/70', { 'x-tags': 'posts:70' }],
  deep: ['/posts/7/comments', { 'x-tags': 'posts:7:comments' }],
  postscript: ['/postscript', { 'x-tags': 'postscript news' }],
  cafe: ['/caf%C3%A9', { 'x-tags': 'café' }],
}
const seven = ['post', 'slash', 'upper', 'query', 'swapped', 'host', 'french', 'ann', 'dark', 'phone']

const cases = [
  ['forget', ['/'], ['home']],
  ['forget', ['/posts/7'], seven],
  ['forget', ['/POSTS/7/#top'], seven],
  ['forget', ['/posts/7?b=2&a=1'], ['query', 'swapped']],
  ['forget', ['/posts/7?a=1&b=2&utm_source=x'], ['query', 'swapped']],
  ['forget', ['http://b.test/posts/7'], ['host']],
  ['forget', ['https://B.test/posts/*'], ['host']],
  ['forget', ['http://a.test/posts/7?a=1&b=2'], ['query', 'swapped']],
  ['forget', ['/café'], ['cafe']],
  ['forget', ['/caf%c3%a9'], ['cafe']],
  ['forget', ['/posts/*'], [...seven, 'seventy', 'deep']],
  ['forget', ['/*'], Object.keys(pages)],
  ['forget', ['/', '/posts'], ['home', 'list']],
  ['forget', [['/', '/posts']], ['home', 'list']],
  ['forget', [[]], []],
  ['forget', [{ urls: '/posts' }], ['list']],
  ['forget', [{ urls: [], suffix: 'fr' }], []],
  ['forget', [{ suffix: 'fr' }], ['french']],
  ['forget', [{ user: 1 }], ['ann']],
  ['forget', [{ query: { a: 1 } }], ['query', 'swapped']],
  ['forget', [{ query: { a: 1, b: 3 } }], []],
  ['forget', [{ headers: { 'X-Device': 'phone' } }], ['phone']],
  ['forget', [{ cookies: { theme: 'dark' } }], ['dark']],
  ['forget', [{ urls: ['/posts/*'], tags: 'news' }], ['post']],
  ['forget', [{ urls: '/posts', method: 'get' }], ['list']],
  ['forget', [{ suffix: 'fr', user: '1' }], []],
  ['clear', [], Object.keys(pages)],
  ['clear', [['posts']], ['list']],
  ['clear', [{ tags: 'posts:7' }], ['post']],
  ['clear', [['posts:*']], ['post', 'seventy', 'deep']],
  ['clear', [['posts:7:*']], ['deep']],
  ['clear', [{ tags: ['café', 'news'] }], ['post', 'postscript', 'cafe']],
  ['clear', [{ tags: ['posts:*', 'news'], match: 'all' }], ['post']],
  ['clear', [['/posts', 'NEWS']], []],
  ['clear', [[]], []],
  ['clear', [{ tags: [], match: 'all' }], []],
].map(([method, args, gone]) => ({ call: `${method}(${JSON.stringify(args).slice(1, -1)})`, method, args, gone }))

/** A site with every page above. `pause(name)` runs in the middle of each render. */
async function blog(framework, pause = () => {}) {
  const handler = async ({ req }) => {
    await pause(req.headers['x-name'])
    for (const tag of req.headers['x-tags']?.split(' ') ?? []) cacheContext().tag(tag)
    return { headers: { Vary: 'X-Device' }, body: 'page' }
  }
  const site = await startSite(framework, {
    options: {
      suffix: ({ headers }) => headers['x-suffix'],
      user: ({ headers }) => headers.authorization,
      cookies: { vary: ['theme'] },
    },
    routes: Object.fromEntries(['/', '/:a', '/:a/:b', '/:a/:b/:c'].map((path) => [path, handler])),
  })
  const visit = (name) => site.get(pages[name][0], { host: 'a.test', 'x-name': name, ...pages[name][1] })
  async function misses(names = Object.keys(pages)) {
    const responses = await Promise.all(names.map(visit))
    return names.filter((_, index) => responses[index].outcome !== 'hit')
  }
  return { ...site, misses }
}

describe.each(sized([frameworks[1]], [frameworks[1], frameworks[3]]))('$name', (framework) => {
  test.each(cases)('$call removes just its pages, which can then be stored again', async ({ method, args, gone }) => {
    const site = await blog(framework)
    await site.misses()
    await site.cache[method](...args)
    expect(await site.misses()).toEqual(gone)
    expect(await site.misses()).toEqual([])
  })

  test.each(cases)('$call holds for renders under way', async ({ method, args, gone }) => {
    // `phone` shares its key with `post`, so it need not reach the handler while that is held.
    const names = Object.keys(pages).filter((name) => name !== (gone.includes('post') ? 'phone' : 'post'))
    const gates = Object.fromEntries(names.map((name) => [name, barrier()]))
    const site = await blog(framework, (name) => gates[name].wait())
    const slow = site.misses(names)
    await Promise.all(Object.values(gates).map((gate) => gate.reached))
    await site.cache[method](...args)
    for (const gate of Object.values(gates)) gate.open()
    await slow
    expect(await site.misses(names)).toEqual(gone.filter((name) => names.includes(name)))
  })
})

test.each([
  ['forget', [{}]],
  ['forget', [{ user: undefined }]],
  ['forget', [{ query: {} }]],
  ['forget', [{ url: '/a' }]],
  ['forget', [undefined]],
  ['forget', ['']],
  ['forget', [7]],
  ['clear', [{ tag: 'a' }]],
  ['clear', [{ tags: undefined }]],
  ['clear', [null]],
  ['clear', [[undefined]]],
  ['clear', [{ tags: ['a'], match: 'some' }]],
  ['has', [undefined]],
  ['get', [7]],
  ['put', ['/', { body: 7 }]],
  ['put', ['/', { body: 'new' }, { ttl: '300' }]],
  ['put', ['/', { body: 'new', status: 42 }]],
  ['put', ['/', { body: 'new', headers: { 'x-a': 'one\r\ntwo' } }]],
])('%s with %o rejects and changes nothing', async (method, args) => {
  const { cache } = testCache()
  await cache.put('/', { body: 'kept' }, { tags: 'a' })
  await expect(cache[method](...args)).rejects.toThrow()
  expect(String((await cache.get('/')).body)).toBe('kept')
})
