import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { onTestFinished } from 'vitest'

/** Stands before PostgreSQL on loopback. Its `mode` is `open`, `stalled` (all is swallowed) or `down` (connections close). */
export async function startProxy(config, mode = 'open') {
  const sockets = new Set()
  const cut = () => sockets.forEach((socket) => void socket.destroy())
  const server = createServer((client) => {
    if (proxy.mode === 'down') return client.destroy()
    const upstream = connect(config.port, config.host)
    for (const socket of [client, upstream]) {
      sockets.add(socket.on('error', () => {}).on('close', () => [client.destroy(), upstream.destroy()]))
    }
    client.on('data', (data) => proxy.mode === 'stalled' || upstream.write(data))
    upstream.on('data', (data) => proxy.mode === 'open' && client.write(data))
  })
  await once(server.listen(0, config.host), 'listening')
  onTestFinished(() => {
    server.close()
    cut()
  })
  const proxy = { mode, cut, config: { ...config, port: server.address().port } }
  return proxy
}
