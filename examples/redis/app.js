// @ts-check
import { readFile, rename, writeFile } from 'node:fs/promises'
import express from 'express'
import { cacheRoute, responseCache } from 'pagekeep'
import { redisStore } from 'pagekeep/redis'

/**
 * What each process runs. The file stands in for a database that they all use.
 *
 * @param {{ name: string, redisUrl: string, noticeFile: string }} settings
 */
export async function createApp({ name, redisUrl, noticeFile }) {
  const cache = responseCache({ store: redisStore({ url: redisUrl, namespace: 'pagekeep-example', timeout: '2s' }) })
  // Redis may still hold the page of an earlier run, whose notice is gone.
  await cache.clear({ tags: ['notice'] })
  cache.on('error', (error) => console.error(`Process ${name}: ${error.message}`))

  const app = express()
  // A header set above the cache is not stored, so on a hit it still names the process that answered.
  app.use((_req, res, next) => {
    res.set({ 'X-Served-By': name, 'X-Content-Type-Options': 'nosniff' })
    next()
  })
  app.use(cache)

  app.get('/', cacheRoute({ ttl: '1h', tags: ['notice'] }), async (_req, res) => {
    const notice = await readFile(noticeFile, 'utf8')
    res.type('text').send(`${notice}\nRendered by process ${name} at ${new Date().toISOString()}\n`)
  })

  let drafts = 0
  app.put('/notice', express.text({ type: () => true }), async (req, res) => {
    res.type('text')
    if (typeof req.body !== 'string' || req.body === '') {
      return res.status(400).send('Send the new notice as the body of the request.\n')
    }
    // Renaming keeps the other process from reading half a notice.
    const draft = `${noticeFile}.${name}.${++drafts}`
    await writeFile(draft, req.body)
    await rename(draft, noticeFile)
    try {
      await cache.clear({ tags: ['notice'] })
    } catch {
      return res.status(503).send('Saved, but Redis did not record it. The old page may be served for a while.\n')
    }
    return res.send(`Saved by process ${name}. No process will serve the old page.\n`)
  })
  return app
}
