import nunjucks from 'nunjucks'
import { expect, onTestFinished, test, vi } from 'vitest'
import { trackNunjucks } from '../../src/sources/templates/index.ts'
import { tempFolder } from '../support/files.ts'
import { expressVersions, sizedFrameworks, startSite } from '../support/site.ts'
import { barrier } from '../support/time.ts'

/** A site whose engine keeps what it has compiled, as in production. */
async function start({ framework = expressVersions.at(-1), options, beforeSending } = {}) {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  onTestFinished(() => spy.mockRestore())
  const folder = await tempFolder({ 'views/page.njk': 'old' })
  const engine = trackNunjucks(new nunjucks.Environment(new nunjucks.FileSystemLoader(folder.path('views'))))
  const site = await startSite(framework, {
    options: { warnings: true, root: folder.root, ...options },
    routes: {
      '/plain': () => 'plain',
      '/:id': async () => {
        const html = engine.render('page.njk')
        await beforeSending?.()
        return html
      },
    },
  })
  return {
    ...site,
    folder,
    /** Those of other test files' drivers, which share this process, are left out. */
    warnings: () => spy.mock.calls.filter(([, { code }]) => code !== 'PAGEKEEP_UNTRACKED_DATABASE'),
    async refuse(times, url = () => '/page') {
      for (let at = 0; at < times; at++) expect((await site.get(url(at))).reason).toBe('outdated-template')
    },
  }
}

const warningOf = (site) => [
  expect.stringMatching(new RegExp(`${site.folder.path('views/page.njk')}.*Restart`)),
  { code: 'PAGEKEEP_OUTDATED_TEMPLATE' },
]

test.for(sizedFrameworks)('on $name, a page that stays uncached draws one warning among hits', async (framework) => {
  const site = await start({ framework })
  await site.get('/page')
  await site.folder.write('views/page.njk', 'new')

  for (const warnings of [0, 0, 1, 1]) {
    await site.refuse(1)
    await site.get('/plain')
    expect(site.warnings()).toEqual(warnings ? [warningOf(site)] : [])
  }

  expect(site.events.hit).toHaveLength(3)
  expect(site.warnings()).toEqual([warningOf(site)])
})

test('many pages of one file draw only that warning, on a site with no hits', async () => {
  const site = await start()
  await site.get('/page')
  await site.folder.write('views/page.njk', 'new')

  await site.refuse(21, (at) => `/${at}`)

  expect(site.warnings()).toEqual([warningOf(site)])
})

test('refusals that end with a stored page draw none', async () => {
  const site = await start()
  await site.get('/page')

  for (const text of ['new', 'newer']) {
    await site.folder.write('views/page.njk', text)
    await site.refuse(2)
    await site.folder.write('views/page.njk', 'old')
    expect((await site.get(`/${text}`)).cache.stored).toBe(true)
  }

  expect(site.warnings()).toEqual([])
})

test('renders that overlap count as one', async () => {
  const gate = barrier()
  let renders = 0
  const beforeSending = () => (++renders === 1 ? undefined : renders === 6 ? gate.open() : gate.wait())
  const site = await start({ beforeSending })
  await site.get('/page')
  await site.folder.write('views/page.njk', 'new')

  await Promise.all([1, 2, 3, 4, 5].map((id) => site.refuse(1, () => `/${id}`)))

  expect(site.warnings()).toEqual([])
})

test('`warnings: false` silences it', async () => {
  const site = await start({ options: { warnings: false } })
  await site.get('/page')
  await site.folder.write('views/page.njk', 'new')

  await site.refuse(4)

  expect(site.warnings()).toEqual([])
})
