import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { onTestFinished } from 'vitest'

const HOST = '127.0.0.1'

/** A way to a Redis on loopback, until the test ends. Each command arrives `delayMs` late, which the test may change. */
export async function slowLink(redis) {
  const sockets = new Set()
  const link = { delayMs: 0, url: '' }
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: HOST, port: redis.port, noDelay: true })
    let sent = Promise.resolve()
    near.on('data', (bytes) => {
      const due = link.delayMs > 0 && new Promise((resolve) => setTimeout(resolve, link.delayMs))
      sent = Promise.all([sent, due]).then(() => void far.write(bytes))
    })
    far.pipe(near)
    for (const socket of [near, far]) {
      sockets.add(socket)
      socket.on('error', () => {}).on('close', () => near.destroy() && far.destroy())
    }
  })
  await once(server.listen(0, HOST), 'listening')
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  link.url = `redis://${HOST}:${server.address().port}`
  return link
}
