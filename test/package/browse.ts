import { spawn } from 'node:child_process'
import { onTestFinished, vi } from 'vitest'
import { client, freePort } from '../support/http.ts'

/** Starts a project's server, with the cache where `place` says or nowhere. */
export async function start(project, script, place) {
  const port = await freePort()
  const env = { ...process.env, PORT: String(port), CACHE: place, NODE_ENV: 'production' }
  const child = spawn(process.execPath, [script], { cwd: project.root, env, stdio: ['ignore', 'ignore', 'inherit'] })
  onTestFinished(() => child.kill())
  const site = client(port)
  await vi.waitFor(() => site.get('/ready'), { timeout: 60_000 })
  return site
}

/** Keeps cookies and validators, as a browser does. */
export function visitor(site, ownHeaders = {}) {
  const cookies = new Map()
  const copies = new Map()
  const request = async (path, { headers, ...options } = {}) => {
    const cookie = cookies.size > 0 && { cookie: [...cookies].map((pair) => pair.join('=')).join('; ') }
    const response = await site.request(path, {
      ...options,
      headers: { host: 'site.test', ...ownHeaders, ...cookie, ...headers },
    })
    for (const line of response.headers['set-cookie'] ?? []) {
      const [, name, value] = /^([^=]*)=([^;]*)/.exec(line)
      if (/expires=Thu, 01 Jan 1970/i.test(line)) cookies.delete(name)
      else cookies.set(name, value)
    }
    return response
  }
  return {
    head: (path) => request(path, { method: 'HEAD' }),
    post: (path, json = {}) =>
      request(path, { method: 'POST', body: JSON.stringify(json), headers: { 'content-type': 'application/json' } }),
    async get(path) {
      const copy = copies.get(path)
      const response = await request(path, { headers: copy && { 'if-none-match': copy.headers.etag } })
      if (response.status === 304) return { ...copy, outcome: response.outcome }
      if (response.status === 200 && response.headers.etag) copies.set(path, response)
      return response
    },
  }
}

/** The cache is free to add or change these. */
const OURS = /^(date|age|cache-status|etag|content-length|content-encoding|transfer-encoding|accept-ranges)$/

/** What has to be the same with and without the cache. */
export function essence({ status, text, headers }) {
  const { 'set-cookie': cookies = [], vary = '', ...rest } = headers
  return {
    status,
    text,
    headers: Object.fromEntries(Object.entries(rest).filter(([name]) => !OURS.test(name))),
    cookies: cookies.map((line) => line.split('=')[0]),
    vary: vary.split(/, */).filter((name) => name && name !== 'Accept-Encoding'),
  }
}
