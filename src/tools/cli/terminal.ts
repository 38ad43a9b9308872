import { SingleBar } from 'cli-progress'
import stringWidth from 'string-width'
import { printable, UNPRINTABLE } from '../../support/text.ts'
import type { Watching } from '../operations/operations.ts'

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

/** A longer cell does not widen its column, which would push every other row off the screen. */
const MAX_CELL = 60
const WIDTH = 120

/** Columns with no borders, so that a cell can be copied. */
export function table(rows: (string | number)[][]): string {
  const cells = rows.map((row) => row.map((cell) => printable(String(cell))))
  const widths: number[] = []
  for (const row of cells)
    for (const [at, cell] of row.slice(0, -1).entries())
      if (cell.length <= MAX_CELL) widths[at] = Math.max(widths[at] ?? 0, stringWidth(cell))
  const padded = (cell: string, at: number): string =>
    cell + ' '.repeat(Math.max(0, (widths[at] ?? 0) - stringWidth(cell)))
  return cells.map((row) => row.map(padded).join('  ').trimEnd()).join('\n')
}

/** Breaks text at spaces, or anywhere in a word that is too long, to fit the terminal after an indent. */
export function wrap(text: string, indent = 0): string[] {
  const columns = Math.max(20, Math.min(process.stdout.columns || WIDTH, WIDTH) - indent)
  // A line that overflowed would go on at the left edge, where it could pass for one of ours.
  const width = [...text].some((character) => stringWidth(character) > 1) ? Math.floor(columns / 2) : columns
  const line = new RegExp(`(.{1,${width}})(?: |$)|.{${width}}`, 'gu')
  return Array.from(printable(text).matchAll(line), ([whole, words]) => words ?? whole)
}

/** Each label, with its values beside it, one below the other. `mark` begins each of their lines. */
export function labelled(rows: [label: string, values: string[], mark?: string][]): string {
  const indent = Math.max(...rows.map(([label]) => label.length)) + 2
  return table(
    rows.flatMap(([label, values, mark = '']) =>
      values
        .flatMap((value) => wrap(value, indent + mark.length))
        .map((line, at) => [at === 0 ? label : '', mark + line]),
    ),
  )
}

/** Shows a bar while the work runs, if the error output is a terminal. Ctrl-C aborts the work's signal. */
export async function withProgress<Result>(
  expected: number,
  work: (watching: Watching<{ done: number; total: number }>) => Promise<Result>,
): Promise<Result> {
  const bar = new SingleBar({ stream: process.stderr, format: '{bar} {value}/{total}', clearOnComplete: true })
  const interrupted = new AbortController()
  process.once('SIGINT', () => interrupted.abort())
  bar.start(expected, 0)
  try {
    return await work({
      signal: interrupted.signal,
      onProgress({ done, total }) {
        bar.setTotal(total)
        bar.update(done)
      },
    })
  } finally {
    bar.stop()
  }
}
