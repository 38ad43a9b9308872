import { expect, test } from 'vitest'
import { ownWriteWarning } from '../../src/diagnostics/warnings.ts'
import { cacheContext } from '../../src/index.ts'
import { reasons } from '../../src/model/reasons.ts'
import { sizedFrameworks, startSite } from '../support/site.ts'
import { watchWarnings } from '../support/warnings.ts'

const [express] = sizedFrameworks

test.for(['posts.views', 'posts.view_count', 'posts.updatedat', 'users.last_seen_at, users.last_login'])(
  '`ignore` is offered for %s',
  (names) => expect(ownWriteWarning('sql', names).message).toMatch(/Only if .*`ignore`/),
)

test.for([
  'posts.status',
  'posts.visibility',
  'users.password',
  'users.active',
  'posts.deleted_at',
  'posts.published_at',
  'items.stock_count',
  'views',
  'posts.views, posts.status',
])('`ignore` is not offered for %s', (names) => expect(ownWriteWarning('sql', names).message).not.toContain('ignore'))

test('pages that write only on their first render draw no warning, and one that always writes does', async () => {
  const warnings = watchWarnings()
  const write = () => cacheContext().dependencies.refuse({ reason: 'own-write', note: 'posts.html', source: 'sql' })
  const paths = Array.from({ length: 12 }, (_, id) => `/${id}`)
  const once = ({ count }) => (count === 1 && write()) || 'page'
  const routes = { ...Object.fromEntries(paths.map((path) => [path, once])), '/always': () => write() ?? 'page' }
  const site = await startSite(express, { options: { warnings: true }, routes })

  for (const path of paths) expect((await site.get(path)).reason).toBe('own-write')
  expect(warnings('PAGEKEEP_SQL_OWN_WRITE')).toEqual([])
  for (const _ of paths) await site.get('/always')
  expect(warnings('PAGEKEEP_SQL_OWN_WRITE')).toHaveLength(1)
})

test.for([
  ['max-age=0', 'no-lifetime'],
  ['no-cache', 'no-cache'],
])('the cure for %s names `routes`, which works', async ([header, reason]) => {
  const page = () => ({ body: 'page', headers: { 'cache-control': header } })
  const site = await startSite(express, {
    options: { routes: { '/cured': { ttl: '1h' } } },
    routes: { '/': page, '/cured': page },
  })

  expect((await site.get('/')).reason).toBe(reason)
  expect(reasons[reason][1]).toContain('`routes`')
  await site.get('/cured')
  expect((await site.get('/cured')).outcome).toBe('hit')
})
