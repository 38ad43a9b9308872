import { createServer } from 'node:http'
import compression from 'compression'
import express from 'express'
import { cacheContext, responseCache } from 'pagekeep'
import { createElement as h, Suspense, use } from 'react'
import { renderToPipeableStream } from 'react-dom/server'

const { CACHE, PORT } = process.env
const cache = responseCache()
const app = express()
let title = 'first'

function Post({ loading, reader }) {
  const text = use(loading)
  // By now the shell has left.
  cacheContext().tag('post')
  return h('p', null, `${text} for ${reader} `.repeat(500))
}

const page = (load) => (req, res) => {
  const shell = {}
  const loading = new Promise((resolve) => Object.assign(shell, { resolve })).then(load)
  const post = h(Post, { loading, reader: req.headers.authorization ?? 'anyone' })
  const { pipe } = renderToPipeableStream(
    h('html', null, h('body', null, h(Suspense, { fallback: 'Loading' }, post))),
    {
      onShellReady() {
        pipe(res.type('html'))
        shell.resolve()
      },
      onError: () => void cacheContext(req).abandon('a boundary failed'),
    },
  )
}

if (CACHE === 'first') app.use(cache)
app.use(compression())
if (CACHE === 'last') app.use(cache)
app.get(
  '/post',
  page(() => title),
)
app.get(
  '/broken',
  page(() => (title === 'first' ? Promise.reject(new Error('no data')) : 'mended')),
)
app.post('/edit', async (_req, res) => {
  title = 'second'
  await cache.clear({ tags: ['post'] })
  res.sendStatus(204)
})

createServer(CACHE === 'wrap' ? cache.wrap(app) : app).listen(PORT, '127.0.0.1')
