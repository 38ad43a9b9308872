import { expect, test } from 'vitest'
import { readUrlList } from '../../src/warm/url-list.ts'

const read = (list) => readUrlList(list, 'the list')
const utf16 = (text) => Buffer.from(text, 'utf16le')

test.each([
  ['plain', '/a\n/café\n'],
  ['a byte order mark and CRLF', Buffer.from('\uFEFF/a\r\n/café')],
  ['CR', '/a\r/café'],
  ['UTF-16', utf16('\uFEFF/a\r\n/café')],
  ['big-endian UTF-16', utf16('\uFEFF/a\n/café').swap16()],
  ['UTF-16 with no mark', utf16('/a\n/café')],
  ['blank lines, comments and spaces', '# pages\n\n  /a  # home\n// old\n\u00a0/café\u200b \n'],
  ['a title and a header', 'Top pages, March\n\nURL\n/a\n/café'],
  ['commas', 'url,views\n/a,10\n/café,3\n,,\n'],
  ['commas with no header', '/a,10\n/café,3'],
  ['semicolons', 'sep=;\nurl;share\n/a;0,5\n/café;0,3'],
  ['tabs', 'url\ttitle\n/a\tOne, two\n/café\tThree'],
  ['quotes', '"url","title"\n"/a","One ""1"""\n"/café","Two"'],
  ['a line break or tab in another cell', 'url,title\n/a,"One\n/two"\n/café,Three\tfour'],
  ['a Markdown fence', '```\n/a\n/café\n```'],
  ['aligned columns', '/a      One\n/café   Two'],
  ['two exports in one file', 'url,views\n/a,1\nurl,views\n/café,2'],
])('reads %s', (_name, list) => {
  expect(read(list)).toEqual(['/a', '/café'])
})

test.each([
  [['/tags/a,b']],
  [['/tags/a,b', '/about']],
  [['/map?at=1,2', '/map?at=3,4']],
  [['/my page', '/a;v=1']],
  [['example.com/a', '/b', 'oops']],
])('leaves %j as it is', (lines) => {
  expect(read(lines.join('\n'))).toEqual(lines)
})

test('a quoted cell keeps its comma', () => {
  expect(read('url,views\n"/tags/a,b",1')).toEqual(['/tags/a,b'])
})

test.each([
  [Buffer.from('/a\n/café', 'latin1'), 'line 2 of the list is not UTF-8'],
  [Buffer.from('PK\x03\x04'), 'Save it as CSV'],
  ['about\ncontact', 'has no line that starts with'],
  [Buffer.alloc(51 * 2 ** 20), 'larger than 50 MB'],
])('refusal %#', (list, message) => {
  expect(() => read(list)).toThrow(message)
})
