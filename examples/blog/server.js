// @ts-check
import { once } from 'node:events'
import { createServer } from 'node:http'
import path from 'node:path'
import { parseArgs } from 'node:util'
import { password } from './login.js'
import { Posts } from './posts.js'
import { prepareContent } from './samples.js'
import { withStatusLookup } from './status.js'

const host = '127.0.0.1'

/** @param {string} text */
function parsePort(text) {
  if (/^\d+$/.test(text) && Number(text) <= 65535) return Number(text)
  throw new Error(`PORT must be a whole number from 0 to 65535, not ${JSON.stringify(text)}.`)
}

/**
 * @param {import('node:http').RequestListener} app
 * @param {number} port
 * @returns {Promise<string>} the site's address
 */
async function listen(app, port) {
  const server = createServer(withStatusLookup(app))
  await once(server.listen(port, host), 'listening').catch((error) => {
    const cause = error.code === 'EADDRINUSE' ? 'is already in use' : `cannot be opened (${error.code})`
    throw new Error(`Port ${port} ${cause}. Set PORT to another, or to 0 for any free port.`)
  })
  const address = /** @type {import('node:net').AddressInfo} */ (server.address())
  return `http://${host}:${address.port}`
}

/**
 * @param {string} framework
 * @param {string} address
 * @param {Posts} posts
 */
function welcome(framework, address, posts) {
  return `
The pagekeep blog is running on ${framework} at ${address}

  1. Open it and reload. The badge goes from "miss" to "hit". Or run this twice:
       curl -si ${address}/ | grep -i '^cache-status'
  2. Open a few posts, then edit ${posts.fileOf('edit-this-file')}
     That post and the home page render again. The other posts stay hits.
  3. Reload the home page in a minute. A scheduled post appears on time.
  4. Sign in at ${address}/login (password: ${password}) and change the notice.
     Saving clears its tag. The posts stay hits, and a hole gives you an edit link in each.
  5. See the admin page at ${address}/_cache (token: ${password}), or ask from a shell:
       PAGEKEEP_TOKEN=${password} npx pagekeep tags --admin ${address}/_cache

Press Ctrl+C to stop.`
}

async function main() {
  const { koa } = parseArgs({ options: { koa: { type: 'boolean' } } }).values
  const port = parsePort(process.env.PORT || '3000')
  const posts = new Posts(path.resolve(process.env.CONTENT_DIR || path.join(import.meta.dirname, 'content')))
  const { createApp } = await (koa ? import('./koa.js') : import('./express.js'))

  await prepareContent(posts)
  const address = await listen(createApp(posts), port)
  console.log(welcome(koa ? 'Koa' : 'Express', address, posts))
}

main().catch((error) => {
  console.error(`The blog could not start. ${error.message}`)
  process.exitCode = 1
})
