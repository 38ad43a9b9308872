import http from 'node:http'
import { text } from 'node:stream/consumers'
import axios from 'axios'
import got from 'got'
import * as undici from 'undici'
import { onTestFinished } from 'vitest'
import { trackHttp } from '../../../src/sources/http/index.ts'
import { listen } from '../../support/http.ts'
import { startSite } from '../../support/site.ts'

/** An API whose answer to `/<name>` is that name, tagged with it. `answers` replaces that for some paths. */
export async function startApi(answers = {}) {
  const received = []
  const { port } = await listen((req, res) => {
    const name = req.url.slice(1).split('?')[0]
    received.push({ method: req.method, url: req.url, headers: req.headers })
    const answer = answers[name] ?? { headers: { 'surrogate-key': name } }
    if (typeof answer === 'function') answer(req, res)
    else res.writeHead(answer.status ?? 200, answer.headers).end(name)
  })
  return { origin: `http://127.0.0.1:${port}`, received }
}

function closing(agent) {
  onTestFinished(() => agent.destroy())
  return agent
}

/** One connection, so that concurrent calls queue for it. */
const oneSocket = () => closing(new http.Agent({ keepAlive: true, maxSockets: 1 }))

/** Each gives a function from a URL and a method to the answer's text. */
export const clients = [
  { name: 'fetch', open: () => async (url, method) => (await fetch(url, { method })).text() },
  {
    name: 'undici’s fetch with one connection',
    open() {
      const dispatcher = closing(new undici.Agent({ connections: 1 }))
      return async (url, method) => (await undici.fetch(url, { method, dispatcher })).text()
    },
  },
  {
    name: 'an undici Pool of one',
    followsRedirects: false,
    open(origin) {
      const pool = closing(new undici.Pool(origin, { connections: 1 }))
      return async (url, method = 'GET') => (await pool.request({ method, path: url.slice(origin.length) })).body.text()
    },
  },
  {
    name: 'node:http',
    followsRedirects: false,
    open() {
      const agent = oneSocket()
      return (url, method) =>
        new Promise((resolve, reject) => http.request(url, { agent, method }, resolve).on('error', reject).end()).then(
          text,
        )
    },
  },
  {
    name: 'axios',
    open() {
      const httpAgent = oneSocket()
      return async (url, method) => (await axios(url, { method, httpAgent, proxy: false, responseType: 'text' })).data
    },
  },
  {
    name: 'got',
    open() {
      const agent = { http: oneSocket() }
      return (url, method) => got(url, { method, agent, retry: { limit: 0 } }).text()
    },
  },
]

/** A site whose page `/<name>` shows the API's answer to that path, or a fallback. */
export async function startFront(framework, api, { client = clients[0], tracking: given, options, routes } = {}) {
  const send = client.open(api.origin)
  const call = (name, method) => send(`${api.origin}/${name}`, method).catch(() => 'fallback')
  const site = await startSite(framework, {
    options,
    routes: {
      ...routes?.(call),
      '/fragment/:name': ({ request: { params } }) => site.cache.fragment(params.name, () => call(params.name)),
      '/:name': async ({ request }) => `Page ${await call(request.params.name)}`,
    },
  })
  const tracking = trackHttp(site.cache, [api.origin], given)
  const stored = (...paths) => Promise.all(paths.map((path) => site.cache.has(path)))
  return { ...site, tracking, call, stored }
}
