import Table from 'cli-table3'

/** Control characters, and the invisible ones that reorder or break a line. */
const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu

const asEscape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`

/** Visitors choose URLs, and perhaps tags, so neither may speak to the terminal. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, asEscape)
}

/** JSON leaves DEL, the C1 controls and the invisible characters as they are. */
export function asJson(value: unknown): string {
  return JSON.stringify(value, null, 2).split('\n').map(printable).join('\n')
}

/** One word for a POSIX shell. The `$'…'` form, for unprintable characters, needs bash, zsh or ksh. */
export function shellWord(text: string): string {
  if (/^[\w@%+:,./-]+$/.test(text)) return text
  if (printable(text) === text) return `'${text.replaceAll("'", "'\\''")}'`
  const asBytes = (character: string): string => Buffer.from(character).toString('hex').replace(/../g, '\\x$&')
  return `$'${text.replace(/[\\']/g, '\\$&').replace(UNPRINTABLE, asBytes)}'`
}

const BORDERS =
  'top top-mid top-left top-right bottom bottom-mid bottom-left bottom-right left left-mid mid mid-mid right right-mid'
/** The layout takes time that grows with the square of the rows. */
const ROWS_AT_ONCE = 200

/** Columns with no borders, so that a cell can be copied. */
export function table(rows: (string | number)[][]): string {
  const chars = { ...Object.fromEntries(BORDERS.split(' ').map((name) => [name, ''])), middle: '  ' }
  const blocks: string[] = []
  for (let at = 0; at < rows.length; at += ROWS_AT_ONCE) {
    const block = new Table({ chars, style: { 'padding-left': 0, 'padding-right': 0, head: [], border: [] } })
    block.push(...rows.slice(at, at + ROWS_AT_ONCE).map((row) => row.map((cell) => printable(String(cell)))))
    blocks.push(block.toString().replace(/ +$/gm, ''))
  }
  return blocks.join('\n')
}

export function count(value: number, noun: string): string {
  return `${value.toLocaleString('en')} ${noun}${value === 1 ? '' : 's'}`
}
