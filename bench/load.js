import { execFile } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { get } from 'node:http'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { brotliDecompressSync, gunzipSync } from 'node:zlib'
import { plain } from './page.js'
import { LOAD_CORE } from './servers.js'

const decoders = { br: brotliDecompressSync, gzip: gunzipSync }

/** Throws unless the server sends the page. Gives its Cache-Status. */
export async function checkPage({ name, server, headers, distinct }) {
  const path = distinct ? `/${randomUUID()}` : '/'
  const [response] = await once(get({ host: '127.0.0.1', port: server.port, path, headers, agent: false }), 'response')
  const sent = Buffer.concat(await response.toArray())
  const body = decoders[response.headers['content-encoding']]?.(sent) ?? sent
  if (response.statusCode !== 200 || !body.equals(plain)) throw new Error(`${name} sent the wrong page`)
  return response.headers['cache-status']
}

/** Requests a second. */
export async function runWrk({ name, server, headers, distinct }, seconds) {
  const { stdout } = await promisify(execFile)('taskset', [
    ...['-c', LOAD_CORE, 'wrk', '-t1', '-c50', '--timeout', '30s', `-d${seconds}s`],
    ...Object.entries(headers).flatMap((header) => ['-H', header.join(': ')]),
    ...(distinct ? ['-s', join(import.meta.dirname, 'distinct.lua')] : []),
    `http://127.0.0.1:${server.port}/`,
    ...(distinct ? ['--', randomUUID()] : []),
  ])
  if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(`${name} failed under load:\n${stdout}`)
  return Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)[1])
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b)
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2
}
