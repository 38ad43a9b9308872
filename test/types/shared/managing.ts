import { cacheContext, responseCache } from 'pagekeep'
import { exactly } from './exactly.js'

const cache = responseCache()

cache.on('hit', (event) => exactly<number>()(event.age))
cache.on('store', (event) => exactly<Date>()(event.expiresAt))
cache.on('cleared', (event) => exactly<string[]>()(event.tags))
cache.on('error', (error) => exactly<Error>()(error))
// @ts-expect-error: no such event
cache.on('hits', () => {})
// @ts-expect-error: only a hit has an age
cache.on('miss', (event) => event.age)
// @ts-expect-error: reasons are a fixed list
cache.on('skip', (event) => event.reason === 'no such reason')

await cache.forget('/posts/7', '/archive/*')
await cache.forget(['/posts/7'])
await cache.forget({ urls: '/posts/7', suffix: 'fr' })
await cache.clear()
await cache.clear(['posts'])
await cache.clear({ tags: ['posts', 'fr'], match: 'all' })
await cache.put('/about', { body: 'About' }, { ttl: '1h', tags: ['pages'] })
exactly<boolean>()(await cache.has('/about'))
exactly<Buffer | undefined>()((await cache.get('/about'))?.body)
exactly<number>()((await cache.stats()).hitRatio)
for await (const entry of cache.entries()) exactly<string>()(entry.url)
// @ts-expect-error: `match` is 'any' or 'all'
await cache.clear({ tags: ['posts'], match: 'some' })
// @ts-expect-error: no such selector field
await cache.forget({ path: '/posts/7' })

cacheContext().tag('posts:7').expireIn('5m').expireAt(new Date()).expireAt(null).dependOn('content/7.md').abandon()
// @ts-expect-error: a date goes to `expireAt`
cacheContext().expireIn(new Date())
