// @ts-check
import { once } from 'node:events'
import { createServer } from 'node:http'
import { createApp } from './app.js'

async function main() {
  const { port, ...settings } = JSON.parse(process.env.EXAMPLE_SETTINGS ?? '')
  const server = createServer(await createApp(settings))
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error) => {
    const cause = error.code === 'EADDRINUSE' ? 'is already in use' : `cannot be opened (${error.code})`
    throw new Error(`Port ${port} ${cause}. Set PORT to another, or to 0 for any free port.`)
  })
}

// server.js prints the reason once, and stops both processes.
main().catch((error) => process.send?.(error.message))
