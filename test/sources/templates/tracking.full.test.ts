import ejs from 'ejs'
import nunjucks from 'nunjucks'
import pug from 'pug'
import { describe, expect, test } from 'vitest'
import * as templates from '../../../src/sources/templates/index.ts'
import { tempFolder } from '../../support/files.ts'
import { engineNamed, pairs, startViews } from './engines.ts'

describe.each(pairs)('$engine.name on $framework.name', (pair) => {
  describe.each([{ cache: false }, { cache: true }])("with the engine's cache $cache", ({ cache }) => {
    test('an edit reaches exactly the pages that used the file', async () => {
      const site = await startViews(pair, { cache })
      expect((await site.get('/a')).text).toMatch(/^layout\s*A\s*part1$/)
      expect(await site.outcomes('/b', '/a', '/b')).toEqual(['miss', 'hit', 'hit'])

      await site.edit('partials/part', 'part', 'piece')
      expect(await site.outcomes('/a', '/b')).toEqual(['miss', 'hit'])
      await site.edit(pair.engine.layout, 'layout', 'frame')
      expect(await site.outcomes('/b')).toEqual(['miss'])
    })

    test('a page depends on templates that an earlier render compiled', async () => {
      const site = await startViews(pair, { cache })
      await site.get('/a', { cookie: 'session=1' })
      await site.get('/a')

      const { files } = (await site.cache.entries().next()).value
      expect(files.filter((file) => file.endsWith(pair.engine.extension))).toHaveLength(3)
    })
  })

  test('new markup is stored', async () => {
    const site = await startViews(pair, { views: { 'partials/part': '' } })
    await site.get('/a')
    await site.edit('partials/part', '', pair.engine.views['partials/part'])
    await site.get('/a')

    expect(await site.get('/a')).toMatchObject({ outcome: 'hit', text: expect.stringContaining('part2') })
  })

  test("old markup from the engine's cache is not stored, until the file is put back", async () => {
    const site = await startViews(pair, { cache: true })
    await site.get('/a', { cookie: 'session=1' })
    await site.edit('partials/part', 'part', 'piece')

    expect(await site.get('/a')).toMatchObject({ reason: 'outdated-template', text: expect.stringContaining('part2') })
    await site.edit('partials/part', 'piece', 'part')
    expect(await site.outcomes('/a', '/a')).toEqual(['miss', 'hit'])
  })

  test('a byte order mark and CRLF are no difference', async () => {
    const part = `\uFEFF${pair.engine.views['partials/part']}\r\n`
    const site = await startViews(pair, { cache: true, views: { 'partials/part': part } })

    expect(await site.outcomes('/a', '/a')).toEqual(['miss', 'hit'])
  })

  test('renders that overlap keep their own files', async () => {
    const site = await startViews(pair, { cache: true })
    const paths = [1, 2, 3, 4].flatMap((n) => [`/a?${n}`, `/b?${n}`])
    await Promise.all(paths.map((path) => site.get(path)))
    await site.edit('partials/part', 'part', 'piece')

    expect(await site.outcomes(...paths)).toEqual(paths.map((path) => (path.startsWith('/a') ? 'miss' : 'hit')))
  })
})

test("pages are stored again once the engine's cache has been cleared", async () => {
  const engine = engineNamed('Pug')
  const site = await startViews(
    pairs.find((pair) => pair.engine === engine),
    { cache: true },
  )
  await site.get('/b')
  await site.edit('b', 'B', 'C')
  pug.cache = {}

  expect(await site.outcomes('/b', '/b')).toEqual(['miss', 'hit'])
})

test("Pug's raw includes and the app's own reading plugin work", async () => {
  const folder = await tempFolder({ 'page.pug': 'include note.txt', 'note.txt': 'note' })
  templates.trackPug(pug)
  const plugins = [{ read: (file) => `<${file.slice(folder.root.length)}>` }]

  expect(pug.renderFile(folder.path('page.pug'))).toBe('note')
  expect(pug.renderFile(folder.path('page.pug'), { plugins })).toBe('</note.txt>')
})

test.each(Object.entries(templates))('%s refuses what it cannot hook', (name, track) => {
  for (const given of [undefined, {}]) expect(() => track(given)).toThrow(`${name}() takes`)
})

test('the Nunjucks module is not taken for an environment', () => {
  expect(() => templates.trackNunjucks(nunjucks)).toThrow("has no method 'getTemplate'")
})

test.each([
  ['EJS', templates.trackEjs, ejs],
  ['Pug', templates.trackPug, pug],
])('a version of %s that does not call its own compile is refused', (_name, track, engine) => {
  expect(() => track({ ...engine, default: undefined })).toThrow("goes through its 'compile'")
})
