import { expect, test } from 'vitest'
import { cacheContext } from '../../src/index.ts'
import { internalsOf } from '../../src/internals.ts'
import { SourceHost } from '../../src/sources/host.ts'
import { numbered, sizedFrameworks, startSite } from '../support/site.ts'

async function start(settings) {
  const tagged = (visit) => cacheContext().tag(host.tags.collection('posts')) && numbered(visit)
  const options = { staleWhileRevalidate: '1m' }
  const site = await startSite(sizedFrameworks[0], { options, routes: { '/': numbered, '/posts': tagged } })
  const host = new SourceHost(internalsOf(site.cache, 'test'), 'sql', settings)
  for (const path of ['/', '/posts']) await site.get(path)
  return { ...site, host }
}

test.each([
  { everyPage: [], text: 'render 1' },
  { everyPage: ['settings'], text: 'render 2' },
])('with everyPage as $everyPage, a page that read nothing gives $text while writes go unheard', async (row) => {
  const site = await start({ everyPage: row.everyPage })
  site.host.serveOnlyWhile(() => false)
  expect((await site.get('/')).text).toBe(row.text)
})

test.each([
  { name: 'changed()', act: ({ invalidations, tags }) => invalidations.changed([tags.every]), text: 'render 1' },
  { name: 'discarded tags', act: ({ invalidations, tags }) => invalidations.discard(tags.every), text: 'render 2' },
])('with soft and everyPage, $name leads to $text', async ({ act, text }) => {
  const site = await start({ soft: true, everyPage: ['settings'] })
  await act(site.host)
  for (const path of ['/', '/posts']) expect((await site.get(path)).text, path).toBe(text)
})
