import { expect, test } from 'vitest'
import { analyze } from '../../../../src/sources/sql/analysis/index.ts'
import { catalog } from './catalog.ts'

const now = Date.parse('2030-05-17T23:58:00Z')

test.each([
  { name: 'today’s date', value: '2030-05-17', usesClock: true },
  { name: 'today’s date in a zone that is ahead', value: '2030-05-18', usesClock: true },
  { name: 'the start of today', value: new Date('2030-05-17T00:00:00+05:30'), usesClock: true },
  { name: 'the end of today', value: '2030-05-17T23:59:59.999+02:00', usesClock: true },
  { name: 'a date last week', value: '2030-05-10', usesClock: false },
  { name: 'some other moment of today', value: '2030-05-17 09:41:07', usesClock: false },
])('$name counts as the clock: $usesClock', ({ value, usesClock }) => {
  const sql = 'SELECT * FROM posts WHERE ends_on >= $1'
  const literal = `'${value instanceof Date ? value.toJSON() : value}'`

  expect(analyze(sql, 'postgres', catalog).usesClock([value], now)).toBe(usesClock)
  expect(analyze(sql.replace('$1', literal), 'postgres', catalog).usesClock([], now)).toBe(usesClock)
})
