import { expect, test } from 'vitest'
import { hideQueryValues } from '../../src/http/hide-query.ts'
import { describeInvalidation, describeReads } from '../../src/invalidation/describe.ts'
import * as sql from '../../src/sources/sql/tags.ts'

const describe = (event) => describeInvalidation({ all: false, urls: [], tags: [], ...event })
const rows = (...keys) => ({ tags: [...sql.changedRows('posts', keys), sql.ANY_TABLE] })

test.each([
  ['everything', { all: true }],
  ['the URL /posts/7', { urls: ['/posts/7'] }],
  ['the URL /a?token=…, and the tag b', { urls: ['/a?token=secret'], tags: ['b'] }],
  ['the tags a, b and 12 more', { tags: [...'abcdefghijklmn'] }],
  ['the tags a and b together', { tags: ['a', 'b'], selector: { match: 'all' } }],
  ['the tag a\\u000a\\u001b', { tags: ['a\n\x1b'] }],
  ['the fragment menu', { fragment: 'menu' }],
  ['the pages chosen by user', { selector: { user: 'secret' } }],
  ['the URL /a, narrowed by cookies', { urls: ['/a'], selector: { urls: '/a', cookies: { id: 'secret' } } }],
  ['a write to posts, row 7', rows(['7'])],
  ['a write to posts, rows 7 and 8', rows(['7'], ['8'])],
  ['a write to posts, row (1, 2)', rows(['1', '2'])],
  ['a write to posts, one row', rows(['secret'])],
  ['a write to posts, 2 rows', rows(['7'], ['1', 'secret'])],
  ['a write to a:b and c', { tags: ['a:b', 'c'].flatMap(sql.wholeTable) }],
  ['a write that may have changed any table', { tags: [sql.EVERY_TABLE] }],
  ["a change to the database's schema", { tags: [sql.EVERY_TABLE, sql.sqlTags.schema] }],
])('%s', (phrase, event) => {
  expect(describe(event)).toBe(phrase)
})

test('a phrase is short, whatever it tells of', () => {
  const long = Array.from({ length: 5000 }, (_, at) => `/${at}${'\n'.repeat(1000)}`)

  expect(describe({ urls: long, tags: long }).length).toBeLessThan(400)
})

test('what a page read is told by table', () => {
  const tags = [
    sql.rowTag('posts', ['7']),
    ...['7', '8'].map((id) => sql.parentTag('comments', 'post_id', id)),
    sql.parentTag('carts', 'session_id', 'secret'),
    sql.rowTag('users', ['1']),
    sql.tableTag('users'),
    'posts:7',
  ]

  expect(describeReads(tags)).toEqual([
    'posts: row 7',
    'comments: rows whose post_id is 7 or 8',
    'carts: rows chosen by session_id',
    'users: any row',
  ])
})

test.each([
  ['/a', '/a'],
  ['/a?q=secret&ids%5B%5D=1', '/a?q=…&ids%5B%5D=…'],
  ['/a?secret', '/a?…'],
  [`/a?${'secret'.repeat(7)}==`, '/a?…'],
  ['https://ann:secret@example.com/a#secret', 'https://example.com/a'],
])('%s is shown as %s', (url, shown) => {
  expect(hideQueryValues(url)).toBe(shown)
  expect(hideQueryValues(shown)).toBe(shown)
})
