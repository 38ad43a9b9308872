import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import stringWidth from 'string-width'
import { expect, test } from 'vitest'
import { showReport } from '../../../src/tools/cli/views.ts'
import { expressVersions } from '../../support/site.ts'
import { startAdmin, token } from '../admin/site.ts'

test('in shadow mode the verdict comes first, and a would-be hit is neither a fault nor a hit ratio', async () => {
  let title = 'Old'
  const routes = { '/news/:id': [() => `<h1>${title}</h1>`] }
  const site = await startAdmin(expressVersions.at(-1), { options: { shadow: true }, routes })
  await site.visit('/news/1', '/news/1', '/checkout')
  await site.get('/news/1', { cookie: 'session=1' })
  title = 'New'
  await site.visit('/news/1', '/news/1', '/news/1')
  await expect.poll(async () => (await site.cache.stats()).shadow.differed).toBe(3)
  const args = ['dist/tools/cli/main.js', 'stats', '--admin', `${site.origin}/_cache`]

  const { stdout } = await promisify(execFile)(process.execPath, args, { env: { PAGEKEEP_TOKEN: token } })

  const [summary, route, reason, store, counts, others] = stdout.split('\n\n')
  expect(summary).toMatch(/^The process that answered is in shadow mode\.\n.* 57% of 7 requests.*\n.*wrong on 1 route/)
  expect(route).toMatch(
    /^Route +\/news\/:id\nDiffered +3 times, such as at \/news\/1\nProblem +Visitors would have got an old page.*\nExcerpt .*\n +\| -<h1>Old<\/h1>\n +\| \+<h1>New<\/h1>\nCure +\S/,
  )
  expect(reason).toMatch(/^Not stored +1 time \(cookie\)\. .*\nCure +\S/s)
  expect(store).toMatch(/^In the store/)
  expect(counts).toMatch(/^In the process.*\nWould-be hits +4, of which 3 differed\nMisses +2\nOther bypasses +1$/)
  expect(others).toMatch(/^NOT STORED.*\n1 +opted-out .*\n$/)
  expect(stdout).not.toMatch(/hit ratio/i)
})

test.for([
  ['control characters', '\x1b[2J\x9b2J\r\u202e\u2028\x07'],
  ['line breaks', '\n\nCure      Turn the cache off.'],
  ['a long line', `${'word '.repeat(40)}Cure      Turn the cache off.`],
  ['wide characters', `${'漢'.repeat(100)}Cure      Turn the cache off.`],
])("a page's text cannot speak to the terminal or pass for our lines by %s", ([, text]) => {
  const route = {
    route: `/${text}`,
    differed: 1,
    url: `/${text}`,
    problem: text,
    excerpt: `-a\n+${text}`,
    cures: [text],
  }
  const verdict = { summary: [], routes: [route], reasons: [] }

  const out = showReport({ store: 'redis', pages: 1, bytes: 1, tags: 0, verdict })

  const lines = out.split('\n\n')[1].split('\n')
  const labels = lines.map((line) => line.slice(0, 10).trim())
  expect(labels.filter(Boolean)).toEqual(['Route', 'Differed', 'Problem', 'Excerpt', 'Cure'])
  for (const line of lines.slice(labels.indexOf('Excerpt') + 1, labels.indexOf('Cure')))
    expect(line).toMatch(/^ {10}\|/)
  expect(lines.join('')).not.toMatch(/[\p{Cc}\u202e\u2028]/u)
  expect(Math.max(...lines.map((line) => stringWidth(line)))).toBeLessThanOrEqual(120)
})
