import { expect, test } from 'vitest'
import { analyze } from '../../../../src/sources/sql/analysis/index.ts'
import { catalog } from './catalog.ts'

const READS = [
  ['SELECT * FROM comments WHERE post_id = 7 ORDER BY body', [{ id: 3 }]],
  ["SELECT count(*) FROM posts WHERE title = 'Hello, World 7'", [{ count: 1 }]],
  ['SELECT * FROM users ORDER BY name LIMIT 1 OFFSET 1', [{ id: 2 }]],
]
const WRITES = [
  "INSERT INTO comments (post_id, body) VALUES (7, 'Hello, World 7')",
  "UPDATE comments SET body = 'x' WHERE id = 3",
  'DELETE FROM comments WHERE post_id = 7',
]

test('narrow tags are spelled as in version 1', async () => {
  const effectsOf = (sql) => analyze(sql, 'postgres', catalog)
  const spelled = {
    ...Object.fromEntries(READS.map(([sql, rows]) => [sql, effectsOf(sql).narrow([], [], { rows })])),
    ...Object.fromEntries(WRITES.map((sql) => [sql, effectsOf(sql).narrowWrites([], () => false, false)])),
  }
  await expect(JSON.stringify(spelled, null, 2)).toMatchFileSnapshot('../../../fixtures/formats/sql-narrow-tags-1.json')
})
