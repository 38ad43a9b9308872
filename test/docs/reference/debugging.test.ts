import { readdirSync, readFileSync } from 'node:fs'
import { basename, resolve } from 'node:path'
import { expect, test } from 'vitest'
import { ownWriteWarning } from '../../../src/diagnostics/warnings.ts'
import { knownSources } from '../../../src/model/known-sources.ts'
import { watchDebug } from '../../support/debug.ts'
import { expressVersions, numbered, startSite } from '../../support/site.ts'
import { samplesOf } from '../samples.ts'

const PAGE = 'docs/reference/debugging.md'

test('the lines that the page shows are those that the cache prints', async () => {
  const lines = watchDebug()
  const routes = { '/posts/7': numbered, '/search': () => ({ headers: { 'set-cookie': 'visitor=1' }, body: 'page' }) }
  const site = await startSite(expressVersions.at(-1), { routes })

  await site.get('/posts/7')
  await site.get('/posts/7')
  await site.get('/posts/7', { cookie: 'connect.sid=1' })
  await site.get('/search?q=cats')
  await site.cache.clear({ tags: ['pagekeep-sql:posts:row:7'] })

  const shown = samplesOf(PAGE, ['text'])[0].replace(/[\d.]+ ms/g, 'N ms')
  expect(lines.map((line) => `pagekeep ${line}\n`).join('')).toBe(shown)
})

test('the page lists every warning code, each with a link', async () => {
  const tables = readdirSync('src', { recursive: true }).filter((file) => basename(file) === 'warnings.ts')
  const modules = await Promise.all(tables.map((file) => import(resolve('src', file))))
  const codes = [
    ...modules.flatMap(({ warnings }) => Object.keys(warnings)),
    ...knownSources.filter(({ isReadOnly }) => !isReadOnly).map(({ name }) => ownWriteWarning(name, '').code),
  ]

  const listed = readFileSync(PAGE, 'utf8').match(/(?<=^\| `)PAGEKEEP_\w+(?=`.*\]\()/gm)

  expect(listed.toSorted()).toEqual(codes.sort())
})

test('no warning code is written outside a table', () => {
  // The names in `tools` are environment variables.
  const files = readdirSync('src', { recursive: true }).filter(
    (file) => file.endsWith('.ts') && !file.startsWith('tools'),
  )

  expect(files.filter((file) => /['"]PAGEKEEP_/.test(readFileSync(`src/${file}`, 'utf8')))).toEqual([])
})
