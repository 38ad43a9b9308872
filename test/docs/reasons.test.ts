import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { reasons } from '../../src/report/reasons.ts'

test('the manual lists every reason as the code words it (`vitest -u` rewrites the table)', async () => {
  const page = readFileSync('docs/reasons.md', 'utf8')
  const heading = '| Reason | Cause | Cure |\n| --- | --- | --- |\n'
  const rows = Object.entries(reasons).map(([reason, [cause, cure]]) => `| \`${reason}\` | ${cause} | ${cure} |\n`)

  await expect(page.slice(0, page.indexOf(heading)) + heading + rows.join('')).toMatchFileSnapshot(
    '../../docs/reasons.md',
  )
})
