import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { readUrlFile } from '../../src/warm/url-file.ts'

const read = async (list, kind, notes = []) =>
  (await readUrlFile(list, 'the list', (text) => notes.push(text), kind)).urls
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
  ['commas with no header, in a .csv file', '/a,10\n/café,3', 'csv'],
  ['commas with no header, before words', '/a,Home page\n/café,Menu'],
  ['commas with no header, before URLs', '/a,/new\n/café,/menu'],
  ['a comma after each line', '/a,\n/café,'],
  ['a typed header', 'URL, views\n/a,10\n/café,3'],
  ['Windows-1252', Buffer.from('url;titre\r\n/a;été\r\n/café;x', 'latin1')],
  ['UTF-8 with one line of Windows-1252', Buffer.concat([Buffer.from('/a\tété\n', 'latin1'), Buffer.from('/café\tx')])],
  ['gzip', gzipSync('/a\n/café')],
  ['angle brackets', '</a>\n</café>'],
  ['a sitemap', '\uFEFF<urlset><url><loc>/a</loc></url><url><loc>/café</loc></url></urlset>'],
  ['semicolons', 'sep=;\nurl;share\n/a;0,5\n/café;0,3'],
  ['tabs', 'url\ttitle\n/a\tOne, two\n/café\tThree'],
  ['quotes', '"url","title"\n"/a","One ""1"""\n"/café","Two"'],
  ['a line break or tab in another cell', 'url,title\n/a,"One\n/two"\n/café,Three\tfour'],
  ['a Markdown fence', '```\n/a\n/café\n```'],
  ['aligned columns', '/a      One\n/café   Two'],
  ['two exports in one file', 'url,views\n/a,1\nurl,views\n/café,2'],
])('reads %s', async (_name, list, kind = undefined) => {
  expect(await read(list, kind)).toEqual(['/a', '/café'])
})

test.each([
  [['/tags/a,b']],
  [['/tags/a,b', '/about']],
  [['/geo/1,2', '/geo/3,4']],
  [['https://site.test/a;v=1', 'https://site.test/b;v=2']],
  [['/map?at=1,2', '/map?at=3,4']],
  [['/my page', '/a;v=1']],
  [['example.com/a', '/b', 'oops']],
])('leaves %j as it is', async (lines) => {
  expect(await read(lines.join('\n'))).toEqual(lines)
})

test('a quoted cell keeps its comma', async () => {
  expect(await read('url,views\n"/tags/a,b",1')).toEqual(['/tags/a,b'])
})

test.each([
  ['<!doctype html><html><a href="/a">', 'is not a sitemap'],
  [Buffer.from('PK\x03\x04'), 'Save it as CSV'],
  ['about\ncontact', 'has no line that starts with'],
  [Buffer.alloc(51 * 2 ** 20), 'larger than 50 MB'],
])('refusal %#', async (list, message) => {
  await expect(read(list)).rejects.toThrow(message)
})

test.each([
  ['Places, March\n/geo/1,2\n/geo/3,4', undefined, ['/geo/1,2', '/geo/3,4'], "list: 'Places, March'."],
  ['a,b\n/geo/1,2\n/geo/3,', 'sitemap', ['/geo/1,2', '/geo/3,'], "list: 'a,b'."],
  ['about\ncontact\n/a', undefined, ['/a'], "list: 'about', 'contact'."],
  [Buffer.from('/a\n/\x80\x9c', 'latin1'), undefined, ['/a', '/€œ'], 'Line 2 of the list is not UTF-8'],
])('says what it skipped or assumed %#', async (list, kind, urls, note) => {
  const notes = []
  expect(await read(list, kind, notes)).toEqual(urls)
  expect(notes).toEqual([expect.stringContaining(note)])
})
