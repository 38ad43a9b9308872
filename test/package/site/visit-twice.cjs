const { once } = require('node:events')
const express = require('express')
const Koa = require('koa')

const sites = {
  express: (cache, render) =>
    express()
      .use(cache)
      .use((_req, res) => res.send(render())),
  koa: (cache, render) =>
    new Koa().use(cache).use((ctx) => {
      ctx.body = render()
    }),
}

/** Requests one page twice from the framework named on the command line, and prints the responses as JSON. */
module.exports = async function visitTwice(responseCache) {
  let renders = 0
  const app = sites[process.argv[2]](responseCache(), () => `render ${++renders}`)
  const server = app.listen(0, '127.0.0.1')
  await once(server, 'listening')

  const visit = async () => {
    const response = await fetch(`http://127.0.0.1:${server.address().port}/`)
    return { cacheStatus: response.headers.get('cache-status'), body: await response.text() }
  }
  console.log(JSON.stringify([await visit(), await visit()]))
  // The cache is left open: it must not keep the process alive.
  server.close()
}
