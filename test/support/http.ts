import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import zlib from 'node:zlib'
import { onTestFinished } from 'vitest'

const decoders = {
  gzip: zlib.gunzipSync,
  br: zlib.brotliDecompressSync,
  deflate: zlib.inflateSync,
  zstd: zlib.zstdDecompressSync,
}

/** Reads our member of a Cache-Status header: `{ hit: true, ttl: '60' }` or `{ fwd: 'uri-miss', stored: true }`. */
export function parseCacheStatus(header = '') {
  const [, ...params] = header.split(',').at(-1).split(';')
  return Object.fromEntries(params.map((param) => param.trim().split('=')).map(([name, value = true]) => [name, value]))
}

function outcomeOf(cache) {
  if (cache.hit || cache.collapsed) return 'hit'
  if (!cache.fwd) return 'none'
  return cache.fwd === 'bypass' || cache.fwd === 'method' ? 'bypass' : 'miss'
}

/** Sends exactly the headers given, and resolves with the response as soon as its head arrives. */
export function open(port, path, { method = 'GET', headers = {}, body, ...rest } = {}) {
  return new Promise((resolve, reject) => {
    http
      .request({ host: '127.0.0.1', port, path, method, headers, agent: false, ...rest }, resolve)
      .on('error', reject)
      .end(body)
  })
}

export async function read(response) {
  const raw = Buffer.concat(await response.toArray())
  const decode = raw.length > 0 && decoders[response.headers['content-encoding']]
  const body = decode ? decode(raw) : raw
  const cache = parseCacheStatus(response.headers['cache-status'])
  const { statusCode: status, statusMessage, headers } = response
  return {
    status,
    statusMessage,
    headers,
    raw,
    body,
    text: body.toString(),
    cache,
    outcome: outcomeOf(cache),
    reason: cache.detail,
  }
}

export async function overHttp2(port, path, headers, tls) {
  const session = http2.connect(`http${tls ? 's' : ''}://127.0.0.1:${port}`, tls)
  const stream = session.request({ ':path': path, ...headers })
  const [head] = await once(stream, 'response')
  const response = await read(Object.assign(stream, { headers: head, statusCode: head[':status'] }))
  session.close()
  return response
}

export function client(port) {
  const request = async (path, options) => read(await open(port, path, options))
  return {
    port,
    origin: `http://127.0.0.1:${port}`,
    request,
    get: (path, headers) => request(path, { headers }),
    open: (path, options) => open(port, path, options),
  }
}

/** Serves a request listener on loopback until the test ends. */
export async function listen(listener) {
  const server = http.createServer(listener)
  await new Promise((resolve) => server.listen({ port: 0, host: '127.0.0.1', backlog: 2048 }, resolve))
  onTestFinished(() => {
    server.closeAllConnections()
    server.close()
  })
  return { server, ...client(server.address().port) }
}

/** A loopback port that was free a moment ago, for a child process to listen on. */
export async function freePort() {
  const server = http.createServer()
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
  const { port } = server.address()
  await new Promise((resolve) => server.close(resolve))
  return port
}
