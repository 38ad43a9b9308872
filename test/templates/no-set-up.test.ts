import { readFileSync } from 'node:fs'
import nunjucks from 'nunjucks'
import { describe, expect, test } from 'vitest'
import { cacheRoute } from '../../src/index.ts'
import { tempFolder } from '../support/files.ts'
import { expressVersions, startSite } from '../support/site.ts'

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
