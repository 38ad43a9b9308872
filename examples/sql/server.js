// @ts-check
import { once } from 'node:events'
import { createServer } from 'node:http'
import { createApp } from './app.js'

/** @param {string} address */
function welcome(address) {
  return `
The SQL example is running at ${address}

  1. Run this twice. Cache-Status shows that each page is stored, and then a hit.
       curl -si ${address}/ ${address}/posts/1 ${address}/posts/2
  2. Rename post 1, and repeat step 1. It and the listing render again, and post 2 stays a hit.
       curl -X PUT ${address}/api/posts -d '[{"id":1,"title":"Renamed"}]'
  3. Give two posts one title. The transaction rolls back, and every page stays a hit.
       curl -X PUT ${address}/api/posts -d '[{"id":1,"title":"Twin"},{"id":2,"title":"Twin"}]'
  4. A minute after the start, post 3 appears in the listing.

Press Ctrl+C to stop.`
}

async function main() {
  const port = process.env.PORT || '3000'
  if (!/^\d+$/.test(port) || Number(port) > 65535) {
    throw new Error(`PORT must be a whole number from 0 to 65535, not ${JSON.stringify(port)}.`)
  }
  const { app } = await createApp()
  const server = createServer(app)
  await once(server.listen(Number(port), '127.0.0.1'), 'listening')
  const address = /** @type {import('node:net').AddressInfo} */ (server.address())
  console.log(welcome(`http://127.0.0.1:${address.port}`))
}

main().catch((error) => {
  console.error(`The example could not start. ${error.message}`)
  process.exitCode = 1
})
