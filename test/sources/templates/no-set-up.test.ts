import { readFileSync } from 'node:fs'
import koaEjs from '@koa/ejs'
import nunjucks from 'nunjucks'
import { describe, expect, test } from 'vitest'
import { cacheRoute } from '../../../src/index.ts'
import { tempFolder } from '../../support/files.ts'
import { expressVersions, koaVersions, startSite } from '../../support/site.ts'
import { sized } from '../../support/size.ts'
import { watchWarnings } from '../../support/warnings.ts'

/** An engine that pagekeep knows nothing about. Like the real ones, it keeps what it has read if Express says so. */
function plainEngine() {
  const kept = new Map()
  return (file, { cache }, done) => {
    if (!cache || !kept.has(file)) kept.set(file, readFileSync(file, 'utf8'))
    done(null, kept.get(file))
  }
}

const setUps = {
  plain: (app, root, cache) => app.engine('txt', plainEngine()).set('views', root).set('view cache', cache),
  nunjucks: (app, root, cache) => nunjucks.configure(root, { express: app, noCache: !cache }),
}

const rows = expressVersions.flatMap((framework) => [false, true].map((wrap) => ({ framework, wrap })))

describe.each(rows)('$framework.name, wrap $wrap', ({ framework, wrap }) => {
  async function start(respond, setUp = () => {}) {
    const folder = await tempFolder({ 'page.txt': 'old' })
    const below = (app) => {
      setUp(app, folder.root)
      return [cacheRoute({ ttl: '1h' }), (_req, res) => respond(res, folder)]
    }
    return { folder, ...(await startSite(framework, { below, wrap })) }
  }

  const render = (res) => res.render('page.txt')

  test.each([
    ['a view', render, (app, root) => setUps.plain(app, root, false)],
    ['a Nunjucks view', render, (app, root) => setUps.nunjucks(app, root, false)],
    ['a sent file', (res, folder) => res.sendFile(folder.path('page.txt'))],
    ['a file sent from a root', (res, { root }) => res.sendFile('page.txt', { root })],
  ])('%s is a dependency', async (_name, respond, setUp) => {
    const site = await start(respond, setUp)
    await site.get('/')
    expect(await site.get('/')).toMatchObject({ outcome: 'hit', text: 'old' })
    await site.folder.write('page.txt', 'new')

    expect(await site.get('/')).toMatchObject({ outcome: 'miss', text: 'new' })
    expect(await site.get('/')).toMatchObject({ outcome: 'hit', text: 'new' })
  })

  test.each(Object.keys(setUps))('old markup that a %s engine kept is not stored', async (engine) => {
    const site = await start(render, (app, root) => setUps[engine](app, root, true))
    await site.get('/')
    expect((await site.get('/')).outcome).toBe('hit')
    await site.folder.write('page.txt', 'new')

    expect(await site.get('/')).toMatchObject({ text: 'old', reason: 'outdated-template' })
  })
})

describe('the views folder', () => {
  const [express, koa] = [expressVersions.at(-1), koaVersions.at(-1)]
  const views = { 'views/page.ejs': "<%- include('parts/part') %>", 'views/parts/part.ejs': 'old' }
  const render = (_req, res) => res.render('page.ejs')

  /** Renders `page.ejs` as the text of the partial, as an engine does that pagekeep knows nothing about. */
  function useEngine(app, folder, folders = folder.path('views')) {
    let kept
    app.set('views', folders).engine('ejs', (_file, { cache }, done) => {
      if (!cache || !kept) kept = folder.read('views/parts/part.ejs')
      done(null, kept)
    })
    return app
  }

  const setUps = [
    ...sized([express], expressVersions).flatMap((framework) => [
      ['an app', framework, (app, folder) => useEngine(app, folder) && render],
      [
        'several folders',
        framework,
        (app, folder) => useEngine(app, folder, ['none', 'views'].map(folder.path)) && render,
      ],
      ['a sub-app', framework, (_app, folder) => useEngine(framework.create(), folder).use(render)],
      [
        'a Nunjucks sub-app',
        framework,
        (_app, folder) => {
          const sub = framework.create()
          nunjucks.configure(folder.path('views'), { express: sub, noCache: true })
          return sub.use((_req, res) => res.render('page.njk'))
        },
      ],
    ]),
    [
      '@koa/ejs',
      koa,
      (app, folder) => {
        koaEjs(app, { root: folder.path('views'), viewExt: 'ejs', layout: false, cache: false })
        return (ctx) => ctx.render('page')
      },
    ],
    [
      'middleware that sets ctx.render',
      koa,
      (_app, folder) => {
        const path = folder.path('views')
        return (ctx) => {
          ctx.render = () => readFileSync(`${path}/parts/part.ejs`, 'utf8')
          ctx.body = ctx.render()
        }
      },
    ],
  ]

  async function start(framework, setUp, { files, wrap, warnings = false } = {}) {
    const folder = await tempFolder({ ...views, 'views/page.njk': '{% include "parts/part.ejs" %}', ...files })
    const options = { root: folder.root, warnings }
    const site = await startSite(framework, { below: (app) => [setUp(app, folder)], routes: {}, wrap, options })
    await site.get('/')
    expect(await site.get('/')).toMatchObject({ outcome: 'hit', text: 'old' })
    return { ...site, folder, files: async () => (await site.cache.entries().next()).value.files }
  }

  describe.each([false, true])('with no track call, wrap %s', (wrap) => {
    test.each(setUps)('an edited partial and an added file are noticed in %s', async (_name, framework, setUp) => {
      const site = await start(framework, setUp, { wrap })

      await site.folder.write('views/parts/part.ejs', 'new')
      expect(await site.get('/')).toMatchObject({ outcome: 'miss', text: 'new' })
      expect(await site.get('/')).toMatchObject({ outcome: 'hit', text: 'new' })
      await site.folder.write('views/more/added.html', '')
      expect((await site.get('/')).outcome).toBe('miss')
    })
  })

  test('with view cache on, an edit ends the page and caching goes on', async () => {
    const site = await start(express, (app, folder) => useEngine(app, folder).enable('view cache') && render)
    await site.folder.write('views/parts/part.ejs', 'new')

    expect([(await site.get('/')).outcome, (await site.get('/')).outcome]).toEqual(['miss', 'hit'])
  })

  test('with view cache on, the render that first meets an edit is not stored, and the next one is', async () => {
    const site = await start(express, (app, folder) => useEngine(app, folder).enable('view cache') && render)
    await site.folder.write('views/parts/part.ejs', 'new')

    expect((await site.get('/other')).reason).toBe('file-changed')
    expect([(await site.get('/other')).outcome, (await site.get('/other')).outcome]).toEqual(['miss', 'hit'])
  })

  test('a fragment that a view makes ends with the folder', async () => {
    const files = { 'views/page.ejs': "<%- pageCache.fragment('side', () => include('parts/part')) %>" }
    const site = await start(koa, setUps.at(-2)[2], { files })
    await site.folder.write('views/parts/part.ejs', 'new')

    expect((await site.get('/')).text).toBe('new')
  })

  test('a large folder is one dependency, and each edit in it is noticed', async () => {
    const files = Object.fromEntries(Array.from({ length: 100 }, (_, n) => [`views/${n % 5}/${n}.ejs`, '']))
    const site = await start(express, setUps[0][2], { files })
    expect(await site.files()).toEqual(['views/**', 'views/page.ejs'])

    for (const name of ['parts/part.ejs', 'added/a.ejs', 'added/a.ejs', '3/3.ejs']) {
      await site.folder.write(`views/${name}`, `${site.folder.read(`views/${name}`)}!`)
      expect([(await site.get('/')).outcome, (await site.get('/')).outcome], name).toEqual(['miss', 'hit'])
    }
  })

  test('a folder of more than 5,000 files draws one warning, and its pages are still stored', async () => {
    const warnings = watchWarnings()
    const filesOf = (length) => Object.fromEntries(Array.from({ length }, (_, n) => [`views/many/${n}.ejs`, '']))

    await start(express, setUps[0][2], { files: filesOf(100), warnings: true })
    expect(warnings('PAGEKEEP_MANY_VIEWS')).toEqual([])
    const site = await start(express, setUps[0][2], { files: filesOf(5001), warnings: true })
    await site.get('/another')

    expect(warnings('PAGEKEEP_MANY_VIEWS')).toEqual([expect.stringMatching(/only 5000 .*views/)])
  })

  test("in a project's root, only the app's files with the view's extension count", async () => {
    const files = { 'views/package.json': '{}', 'views/node_modules/a/a.ejs': '' }
    const site = await start(express, setUps[0][2], { files })

    for (const name of ['node_modules/a/a.ejs', 'data.json', '.git/a.ejs'])
      await site.folder.write(`views/${name}`, '1')
    expect((await site.get('/')).outcome).toBe('hit')
    await site.folder.write('views/parts/part.ejs', 'new')
    expect((await site.get('/')).text).toBe('new')
  })
})
