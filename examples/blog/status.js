// @ts-check
import { randomUUID } from 'node:crypto'
import { LRUCache } from 'lru-cache'

const prefix = '/cache-status/'

/**
 * Feeds the demo's badge; a real site needs none of this. A script can read no header of its own page but
 * Server-Timing, so each response gets an id there, with which the badge asks what its Cache-Status was.
 * @param {import('node:http').RequestListener} app
 * @returns {import('node:http').RequestListener}
 */
export function withStatusLookup(app) {
  /** @type {LRUCache<string, string>} */
  const statuses = new LRUCache({ max: 1000 })

  return (request, response) => {
    if (request.url?.startsWith(prefix)) {
      const status = statuses.get(request.url.slice(prefix.length))
      response.writeHead(status ? 200 : 404, { 'Content-Type': 'text/plain', 'Cache-Control': 'no-store' }).end(status)
      return
    }
    const id = randomUUID()
    response.setHeader('Server-Timing', `id;desc=${id}`)
    response.once('finish', () => statuses.set(id, response.getHeader('Cache-Status')?.toString()))
    app(request, response)
  }
}
