import fs from 'node:fs'
import { pathToFileURL } from 'node:url'
import { describe, expect, test } from 'vitest'
import { cacheContext } from '../../src/index.ts'
import { settle, tempFolder } from '../support/files.ts'
import { registering, twice } from '../support/pages.ts'
import { numbered, sizedFrameworks, startSite } from '../support/site.ts'
import { isFull } from '../support/size.ts'
import { barrier } from '../support/time.ts'
import { watchWarnings } from '../support/warnings.ts'

const longAgo = new Date('2020-01-01')

describe.each(sizedFrameworks)('$name', (framework) => {
  function siteShowing(files, name, options) {
    const handler = () => cacheContext().dependOn(name) && files.read(name)
    return startSite(framework, {
      options: { root: files.root, ...options },
      routes: { '/': handler, '/other': numbered },
    })
  }

  async function expectNoticed(site, change, text) {
    expect(await twice(site)).toEqual(['miss', 'hit'])
    await change()
    expect(await site.get('/')).toMatchObject({ outcome: 'miss', text })
    expect(await site.get('/')).toMatchObject({ outcome: 'hit', text })
  }

  test('an edit renews the pages that used the file, and no others', async () => {
    const files = await tempFolder({ 'a.md': 'old' })
    const site = await siteShowing(files, 'a.md')
    await site.get('/other')
    await expectNoticed(site, () => files.write('a.md', 'new'), 'new')
    expect((await site.get('/other')).outcome).toBe('hit')
    expect(site.events.miss.at(-1).reason).toBe('file-changed')
  })

  test('an edit is seen by the very next request, and by has()', async () => {
    const files = await tempFolder({ 'a.md': 'v0' })
    const site = await siteShowing(files, 'a.md')
    expect(await twice(site)).toEqual(['miss', 'hit'])
    for (let version = 1; version < 10; version++) {
      files.writeNow('a.md', `v${version}`)
      expect(await site.cache.has('/')).toBe(false)
      expect((await site.get('/')).text).toBe(`v${version}`)
    }
  })

  test.each([
    ['deleted', (files) => files.remove('a.md'), 'missing'],
    ['replaced by an older copy', (files) => files.rename('backup.md', 'a.md'), 'bak'],
    ['touched', (files) => files.touch('a.md'), 'old'],
    [
      'edited with its size and mtime kept',
      (files) => files.write('a.md', 'new').then(() => files.touch('a.md', longAgo)),
      'new',
    ],
  ])('a file that is %s renews the page', async (_, change, text) => {
    const files = await tempFolder({ 'a.md': 'old', 'backup.md': 'bak' })
    await Promise.all([files.touch('a.md', longAgo), files.touch('backup.md', new Date('2010-01-01'))])
    await expectNoticed(await siteShowing(files, 'a.md'), () => change(files), text)
  })

  test('a missing file that appears renews the page', async () => {
    const files = await tempFolder()
    await expectNoticed(await siteShowing(files, 'drafts/a.md'), () => files.write('drafts/a.md', 'new'), 'new')
  })

  const links = [
    ['the file', 'current', 'one/a.md', 'two/a.md'],
    ['its folder', 'current/a.md', 'one', 'two'],
  ]

  test.each(links)('swapping a symlink to %s renews the page', async (_, name, from, to) => {
    const files = await tempFolder({ 'one/a.md': 'one', 'two/a.md': 'two' })
    await files.link('current', from)
    await expectNoticed(await siteShowing(files, name), () => files.link('current', to), 'two')
  })

  test.each([
    ['added to', (files) => files.write('posts/c.md', 'c'), 'a.md,b.md,c.md'],
    ['removed from', (files) => files.remove('posts/a.md'), 'b.md'],
  ])('an entry %s a directory renews its listing', async (_, change, text) => {
    const files = await tempFolder({ 'posts/a.md': 'a', 'posts/b.md': 'b' })
    const listing = () => cacheContext().dependOn(files.path('posts')) && fs.readdirSync(files.path('posts')).join()
    await expectNoticed(await startSite(framework, { routes: { '/': listing } }), () => change(files), text)
  })

  test.each(['content', 'content/**', 'content/**/*.md'])(
    '%s covers a file deep inside, with no warning',
    async (name) => {
      const warnings = watchWarnings()
      const files = await tempFolder({ 'content/posts/a.md': 'old' })
      const read = () => files.read('content/posts/a.md')
      const options = { root: files.root, warnings: true }
      const byOption = await startSite(framework, { options: { ...options, dependsOn: name }, routes: { '/': read } })
      const byCall = await startSite(framework, {
        options,
        routes: { '/': () => cacheContext().dependOn(name) && read() },
      })

      await expectNoticed(byOption, () => files.write('content/posts/a.md', 'new'), 'new')
      await expectNoticed(byCall, () => files.write('content/posts/a.md', 'newer'), 'newer')
      expect(warnings('PAGEKEEP_NO_EFFECT')).toEqual([])
    },
  )

  test('a folder still covers its list of media', async () => {
    const files = await tempFolder({ 'photos/a.png': 'a' })
    const site = await startSite(framework, { options: { dependsOn: files.path('photos') } })
    await expectNoticed(site, () => files.write('photos/b.png', 'b'), 'render 2')
  })

  test.runIf(isFull)('a folder that is too large to follow covers only its entries', async () => {
    const files = await tempFolder(Object.fromEntries(Array.from({ length: 5001 }, (_, id) => [`big/${id}.md`, ''])))
    const site = await startSite(framework, { options: { root: files.root, dependsOn: 'big' } })
    await expectNoticed(site, () => files.write('big/new.md', ''), 'render 2')
    expect((await site.cache.get('/')).files).toEqual(['big'])
  })

  describe.each(['before', 'after'])('with dependOn called %s the change', (when) => {
    test.each([
      ['an edit', 'one/a.md', (files) => files.write('one/a.md', 'new'), 'new'],
      ['a deletion', 'one/a.md', (files) => files.remove('one/a.md'), 'missing'],
      ['an older copy', 'one/a.md', (files) => files.rename('two/a.md', 'one/a.md'), 'two'],
      ['a swapped file link', 'link.md', (files) => files.link('link.md', 'two/a.md'), 'two'],
      ['a swapped folder link', 'current/a.md', (files) => files.link('current', 'two'), 'two'],
    ])('%s during the render never leaves the old page', async (_, name, change, text) => {
      const files = await tempFolder({ 'one/a.md': 'one', 'two/a.md': 'two' })
      await Promise.all([files.link('current', 'one'), files.link('link.md', 'one/a.md')])
      const gate = barrier()
      const handler = async () => {
        if (when === 'before') cacheContext().dependOn(name)
        const body = files.read(name)
        await gate.wait()
        if (when === 'after') cacheContext().dependOn(name)
        return body
      }
      const site = await startSite(framework, { options: { root: files.root }, routes: { '/': handler } })
      const slow = site.get('/')
      await gate.reached
      await change(files)
      gate.open()
      expect((await slow).text).toBe('one')
      expect(await site.get('/')).toMatchObject({ outcome: 'miss', text })
    })
  })

  test('relative paths, absolute paths and file URLs name one file, relative to the root', async () => {
    const files = await tempFolder({ 'my posts/é.md': 'a' })
    const absolute = files.path('my posts/é.md')
    const handler = registering((page) => page.dependOn('./my posts/é.md', absolute, pathToFileURL(absolute)))
    const site = await startSite(framework, { options: { root: pathToFileURL(files.root) }, routes: { '/': handler } })
    await site.get('/')
    expect((await site.cache.get('/')).files).toEqual(['my posts/é.md'])
  })

  test('every page depends on the files in the dependsOn option', async () => {
    const files = await tempFolder({ 'manifest.json': '1' })
    const site = await startSite(framework, { options: { dependsOn: files.path('manifest.json') } })
    await expectNoticed(site, () => files.write('manifest.json', '2'), 'render 2')
  })

  test('fileCheckInterval trusts a check for that long, and no longer', async () => {
    const files = await tempFolder({ 'a.md': 'old' })
    const site = await siteShowing(files, 'a.md', { fileCheckInterval: '10s' })
    await twice(site)
    files.writeNow('a.md', 'new')
    await settle()
    expect((await site.get('/')).text).toBe('old')
    site.clock.advance(10_001)
    expect((await site.get('/')).text).toBe('new')
  })

  test('a page rendered within fileCheckInterval of an edit does not outlive the interval', async () => {
    const files = await tempFolder({ 'a.md': 'old' })
    const site = await siteShowing(files, 'a.md', { fileCheckInterval: '10s' })
    await twice(site)
    await files.write('a.md', 'new')
    await site.get('/?second')
    await files.write('a.md', 'old')
    site.clock.advance(10_001)
    expect((await site.get('/?second')).text).toBe('old')
  })
})
