import { once } from 'node:events'
import { createRequire } from 'node:module'
import express from 'express'
import { getResults, runTests } from 'http-cache-tests/client/runner.mjs'
import handleConfig from 'http-cache-tests/server/handle-config.mjs'
import handleState from 'http-cache-tests/server/handle-state.mjs'
import handleTest from 'http-cache-tests/server/handle-test.mjs'
import Koa from 'koa'
import { responseCache } from 'pagekeep'
import { suites } from './score.js'

const handlers = { config: handleConfig, state: handleState, test: handleTest }

function origin(req, res) {
  const [, name, ...rest] = req.url.split('?')[0].split('/')
  handlers[name](rest, req, res)
}

const cache = responseCache({ ttl: 0, statuses: 'any', contentTypes: 'any', warnings: false })
const apps = {
  Express: () => express().use(cache).use(origin),
  Koa: () =>
    Object.assign(new Koa(), { silent: true })
      .use(cache)
      .use((ctx) => {
        ctx.respond = false
        ctx.res.statusCode = 200
        origin(ctx.req, ctx.res)
      }),
}

const server = apps[process.argv[2]]().listen(0, '127.0.0.1')
await once(server, 'listening')
// The suite is written for this client. Node's own fetch adds cache directives and refuses some headers.
const fetch = createRequire(import.meta.resolve('http-cache-tests/cli.mjs'))('node-fetch')
await runTests(suites, fetch, false, `http://127.0.0.1:${server.address().port}`)
process.send(getResults(), () => process.exit())
