import { expect, test } from 'vitest'
import { readPayload } from '../../../../src/sources/sql/listen/payload.ts'
import { triggerSql } from '../../../../src/sources/sql/listen/triggers.ts'

const tagsOf = (text) => readPayload(text, () => false).tags.map((tag) => tag.replace('pagekeep-sql:', ''))

// Triggers that are installed keep sending these, whichever release is listening.
test.each([
  [
    '{"v":1,"table":"Posts","op":"UPDATE","columns":["a"],"keys":[["7"]],"parents":[["user_id",["1"]],["day",null]]}',
    ['posts', 'posts:row:7', 'posts:by:user_id:1', 'posts:by:day:*'],
  ],
  ['{"v":1,"table":"posts","op":"INSERT"}', ['posts', 'posts:by:*']],
  ['{"v":1,"table":"posts","op":"DELETE","keys":null,"family":["old"]}', ['posts', 'posts:*', 'old', 'old:*']],
  ['{"v":1,"table":"*","op":"DELETE","keys":[["a:*"]],"parents":[]}', ['%2a', '%2a:row:a%3a%2a']],
])('reads version 1: %s', (text, tags) => {
  expect(tagsOf(text)).toEqual(tags)
})

test.each([
  '',
  'posts',
  'null',
  '{"v":2,"table":"posts","op":"INSERT"}',
  '{"v":1,"table":"posts","op":"MERGE"}',
  '{"v":1,"table":"posts","op":"UPDATE","keys":[[7]]}',
  '{"v":1,"table":"posts","op":"UPDATE","columns":[]}',
])('a payload that is not understood clears every table: %j', (text) => {
  expect(tagsOf(text)).toEqual(['*'])
})

test.each([[[]], [''], [7], ['a\0']])('triggerSql() refuses the tables %j', (tables) => {
  expect(() => triggerSql({ tables })).toThrow(/"tables" of triggerSql\(\) takes a table name/)
})
