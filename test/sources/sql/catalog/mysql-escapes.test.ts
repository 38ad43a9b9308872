import { expect, test } from 'vitest'
import { mayHideCode } from '../../../../src/sources/sql/catalog/mysql-escapes.ts'

const names = new Set(['posts', 'audit', 'bump'])

test.each([
  "SET @a = 'it's'; SET @b = 'it's'",
  String.raw`SET @a = '\'; DO 1; SET @b = '\'`,
  "SET @a = '''; UPDATE Posts SET n = 1; SET @a = '''",
  'RETURN CONCAT(""", bump(), """)',
  "RETURN CONCAT('cats' ', (SELECT n FROM `odd name`), ' dogs' ')",
  "RETURN CONCAT(''#', bump(),\n1)",
  "SET @a = '''; EXECUTE prepared; SET @a = '''",
])('code may be hidden in %j', (body) => {
  expect(mayHideCode(body, names)).toBe(true)
})

test.each([
  "INSERT INTO audit VALUES ('posts', 'update', '')",
  "SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'A title is needed (not blank).'",
  '-- count the posts\nUPDATE `audit` SET n = 1 /* for bump() */',
])('no code is hidden in %j', (body) => {
  expect(mayHideCode(body, names)).toBe(false)
})
