import express from 'express'
import { expect, onTestFinished, test } from 'vitest'
import { responseCache } from '../../src/index.ts'
import { listen } from '../support/http.ts'
import { watchWarnings } from '../support/warnings.ts'

const page = (_req, res) => res.send('<p>A page</p>')

async function warningsAfter(visits, mount) {
  const warnings = watchWarnings()
  const cache = responseCache()
  onTestFinished(() => cache.close())
  const site = await listen(mount(express(), cache))
  for (const url of visits) await site.get(url)
  return warnings('PAGEKEEP_NOT_REACHED')
}

const times = (count, url) => Array(count).fill(url)

test('a cache that is mounted after the routes says so once, though it sees a 404', async () => {
  const warnings = await warningsAfter(['/favicon.ico', ...times(45, '/')], (app, cache) =>
    app.get('/', page).use(cache),
  )

  expect(warnings).toEqual([expect.stringContaining('before their routes')])
})

test('a cache that is mounted on one path says nothing once it has seen a page there', async () => {
  const mount = (app, cache) => app.get('/', page).get('/blog', cache, page)

  expect(await warningsAfter(['/blog', ...times(25, '/')], mount)).toEqual([])
})

test('health checks and files that come before the cache draw no warning', async () => {
  const mount = (app, cache) => app.get('/health', (_req, res) => res.json('ok')).use(cache)

  expect(await warningsAfter(times(25, '/health'), mount)).toEqual([])
})
