import { expect, onTestFinished } from 'vitest'
import { trackMongo } from '../../../src/sources/mongodb/index.ts'
import { sizedFrameworks, startSite } from '../../support/site.ts'

/** A site whose `page(read)` adds a page that shows what `read` gives. */
export async function startPages(framework = sizedFrameworks[0], options = {}) {
  const reads = []
  const routes = { '/:index': async ({ request }) => JSON.stringify((await reads[request.params.index]()) ?? null) }
  const site = await startSite(framework, { options, routes })
  function page(read) {
    const path = `/${reads.push(read) - 1}`
    return async () => {
      const hits = site.events.hit.length
      const { text, headers } = await site.get(path)
      return { value: JSON.parse(text), isHit: site.events.hit.length > hits, headers }
    }
  }
  return { ...site, page }
}

export async function connect(mongodb, url, options) {
  const client = await mongodb.MongoClient.connect(url, options)
  onTestFinished(() => client.close())
  return client
}

/** A tracked site on a new database, which has posts 7 and 8, and whatever `prepare` adds. */
export async function startTracked(
  server,
  mongodb,
  { framework, cache, client: clientOptions, prepare, ...options } = {},
) {
  const { url } = server.createDatabase()
  const site = await startPages(framework, cache)
  const client = await connect(mongodb, url, clientOptions)
  const db = client.db()
  const posts = db.collection('posts')
  await posts.insertMany([7, 8].map((_id) => ({ _id, title: 'old', views: 0 })))
  await prepare?.(db)
  const tracking = trackMongo(site.cache, mongodb, options)
  client.db()
  await tracking.ready
  return { ...site, url, client, db, posts, tracking }
}

/** Renders a page, checks that it is then a hit, and gives what it shows. */
export async function cached(page) {
  await page()
  const { value, isHit } = await page()
  expect(isHit).toBe(true)
  return value
}
