import { show } from '../support/errors.ts'
import type { Note } from './text.ts'

/** The sitemap protocol's limit, which holds for lists too. */
export const MAX_LIST_SIZE = 50 * 1024 * 1024

export const tooLarge = (what: string): Error => new TypeError(`pagekeep: ${what} is larger than 50 MB`)

const MAX_SHOWN = 10

/** What a file's name or use says of its lines: that they are rows of a table, or that each is one URL. */
export type ListKind = 'csv' | 'sitemap' | undefined

const STARTS_WITH_URL = /^["'<]?\s*(\/|https?:\/\/)/i
/** Such as `example.com/about`: a mistake to report, where other text before the first URL is a title. */
const RESEMBLES_URL = /^"?[^\s,;]+\/[^\s,;]*("?$|[\t,;])|^"?www\./i
const COMMENT = /^"?(#|\/\/\s|```)/
/** A spreadsheet quotes a cell that holds a line break. */
const ANY_QUOTED_CELL = /(?<=^|[\t,;])"[^"]*(?:""[^"]*)*"(?=$|[\t,;])/gm
const QUOTED_CELL = /^"([^"]*(?:""[^"]*)*)"|^'(.*?)'(?=\s*($|[\t,;]))|^<([^>]*)>/

/** Whether what follows the first `mark` is no part of a URL: a space, a quote, another URL, or nothing. */
function endsCell(row: string, mark: string): boolean {
  const at = row.indexOf(mark)
  return at >= 0 && /^($|["/,;]|https?:)|^[^\s#]*\s[^\s#]/.test(row.slice(at + 1))
}

/** A URL may hold commas and semicolons itself, so one of them separates columns only where something shows that it does. */
function separatorOf(header: string, rows: string[], kind: ListKind): string | undefined {
  if (header.includes('\t') || rows.every((row) => row.includes('\t'))) return '\t'
  // A title such as "Top pages, March" is no header.
  const isNamed = (mark: string): boolean =>
    header.includes(mark) && (kind === 'csv' || !header.includes(`${mark} `) || /^(url|path|page)s?[,;]/i.test(header))
  const place = (mark: string): number => (isNamed(mark) ? header : (rows[0] ?? '')).indexOf(mark)
  const separates = (mark: string): boolean =>
    isNamed(mark)
      ? rows.some((row) => row.includes(mark))
      : rows.every((row) => row.includes(mark)) &&
        rows.some((row) => endsCell(row, mark) || (kind === 'csv' && !row.split(mark, 1)[0]?.includes('?')))
  const marks = [',', ';'].filter(separates)
  const named = marks.filter(isNamed)
  return (named.length > 0 ? named : marks).sort((a, b) => place(a) - place(b))[0]
}

function firstCell(row: string, separator: string | undefined): string {
  const quoted = QUOTED_CELL.exec(row)
  if (quoted) return (quoted[1]?.replaceAll('""', '"') ?? quoted[2] ?? quoted[4] ?? '').trim()
  const [cell = ''] = separator ? row.split(separator, 1) : [row]
  return (cell.split(/\t|\s#|\s\s/, 1)[0] ?? '').trim()
}

/**
 * Reads URLs, one a line, as people and spreadsheets save them. A line that is not a URL is passed on for the caller to
 * refuse, unless it is a comment. Lines before the first URL are skipped, with a note.
 */
export function readUrlList(list: string, what: string, note: Note, kind?: ListKind): string[] {
  if (list.length > MAX_LIST_SIZE) throw tooLarge(what)
  const lines = list
    .replace(ANY_QUOTED_CELL, (cell) => cell.replace(/[\t\r\n]/g, ' '))
    .split(/\r\n?|\n/)
    .map((line) => line.replace(/[\u200b\ufeff\p{Cc}]/gu, (character) => (character === '\t' ? character : '')).trim())
    .filter((line) => /[^\s,;"]/.test(line) && !COMMENT.test(line))
  if (lines.length === 0) return []
  const start = lines.findIndex((line) => STARTS_WITH_URL.test(line) || RESEMBLES_URL.test(line))
  if (start < 0) {
    throw new TypeError(
      `pagekeep: ${what} has no line that starts with '/', 'http://' or 'https://'. In a table, put the URLs first`,
    )
  }
  const rows = lines.slice(start)
  const urlRows = rows.filter((row) => STARTS_WITH_URL.test(row))
  const header = lines[start - 1] ?? ''
  const separator = kind === 'sitemap' ? undefined : separatorOf(header, urlRows, kind)
  if (start > 0) {
    const shown = lines.slice(0, Math.min(start, MAX_SHOWN)).map(show).join(', ')
    note(
      `Skipped before the first URL of ${what}: ${shown}${start > MAX_SHOWN ? ` and ${start - MAX_SHOWN} more` : ''}.`,
    )
  }
  return rows.filter((row) => row !== header).map((row) => firstCell(row, separator))
}
