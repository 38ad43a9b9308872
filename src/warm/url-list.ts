import { decodeText } from './text.ts'

/** The sitemap protocol's limit, which holds for lists too. */
export const MAX_LIST_SIZE = 50 * 1024 * 1024

const STARTS_WITH_URL = /^["'<]?\s*(\/|https?:\/\/)/i
/** Such as `example.com/about`: a mistake to report, where other text before the first URL is a title. */
const RESEMBLES_URL = /^"?[^\s,;]+\/[^\s,;]*("?$|[\t,;])|^"?www\./i
const COMMENT = /^"?(#|\/\/\s|```)/
/** A spreadsheet quotes a cell that holds a line break. */
const ANY_QUOTED_CELL = /(?<=^|[\t,;])"[^"]*(?:""[^"]*)*"(?=$|[\t,;])/gm
const QUOTED_CELL = /^"([^"]*(?:""[^"]*)*)"|^'(.*?)'(?=\s*($|[\t,;]))|^<([^>]*)>/

/**
 * A URL may hold commas and semicolons itself. One of them separates columns only if every row has it, and either the
 * header has it too or it comes before any query.
 */
function separatorOf(header: string, rows: string[]): string | undefined {
  if (header.includes('\t') || rows.every((row) => row.includes('\t'))) return '\t'
  const place = (mark: string): number => (header.includes(mark) ? header : (rows[0] ?? '')).indexOf(mark)
  const separates = (mark: string): boolean =>
    header.includes(mark)
      ? rows.some((row) => row.includes(mark))
      : rows.every((row) => row.includes(mark)) &&
        rows.some((row) => row.includes(`${mark} `) || (rows.length > 1 && !row.split(mark, 1)[0]?.includes('?')))
  const marks = [',', ';'].filter(separates)
  const named = marks.filter((mark) => header.includes(mark))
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
 * refuse, unless it is a comment or comes before the first URL.
 */
export function readUrlList(list: string | Uint8Array, what: string): string[] {
  if (list.length > MAX_LIST_SIZE) throw new TypeError(`pagekeep: ${what} is larger than 50 MB`)
  const lines = (typeof list === 'string' ? list : decodeText(list, what))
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
  const separator = separatorOf(header, urlRows)
  return rows.filter((row) => row !== header).map((row) => firstCell(row, separator))
}
