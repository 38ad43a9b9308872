import { isUtf8 } from 'node:buffer'
import { type Content, firstDifference } from './content.ts'
import { HIDDEN, hide } from './hide.ts'

/** Characters shown before and after the first difference. */
const BEFORE = 60
const AFTER = 100
/** Wide enough that a value which reaches into the excerpt is found whole, however it is escaped. */
const MARGIN = 2500

/** Where the render shows this visitor's value, the stored page shows that of its own visitor, who may be unknown. */
function hideCounterpart(stored: string, rendered: string, at: number): string {
  let [start, end] = [at, at]
  while (rendered[start - 1] === HIDDEN) start--
  while (rendered[end] === HIDDEN) end++
  if (start === end) return stored
  const following = rendered.slice(end, end + 12)
  const found = following ? stored.indexOf(following, at) : -1
  const rejoins = found < 0 ? stored.length : found
  return stored.slice(0, start) + HIDDEN.repeat(rejoins - start) + stored.slice(rejoins)
}

function clip(line: string, from: number, to: number): string {
  const shown = line
    .slice(from, to)
    .replace(/\r$/, '')
    .replaceAll(HIDDEN, '*')
    .replaceAll('\t', ' ')
    .replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu, '\ufffd')
  return `${from > 0 ? '…' : ''}${shown}${to < line.length ? '…' : ''}`
}

function diff(stored: string, rendered: string, values: readonly string[]): string {
  const first = firstDifference(stored, rendered)
  const at = Math.min(first, MARGIN)
  const near = (text: string): string => hide(text.slice(first - at, first + MARGIN), values)
  const now = near(rendered)
  const old = hideCounterpart(near(stored), now, at)

  const above = old.slice(0, at).split('\n')
  const column = above.pop()?.length ?? 0
  const linesOf = (text: string): string[] => text.slice(at - column).split('\n', 2)
  const [[oldLine = '', oldNext], [newLine = '', newNext]] = [linesOf(old), linesOf(now)]
  const changed = (line: string): string => clip(line, Math.max(0, column - BEFORE), column + AFTER)
  // A line that begins or ends outside the searched text might show part of a value.
  const context = (line: string | undefined, room: number): string[] =>
    line && line.length + room < MARGIN / 2 ? [` ${clip(line, 0, BEFORE + AFTER)}`] : []
  return [
    ...context(above.at(-1), column),
    `-${changed(oldLine)}`,
    `+${changed(newLine)}`,
    ...context(oldNext === newNext ? oldNext : undefined, Math.max(oldLine.length, newLine.length)),
  ].join('\n')
}

function onlyIn(head: string, other: string): string {
  const lines = other.split('\n')
  return head.split('\n').find((line) => !lines.includes(line)) ?? ''
}

/** The first difference in at most four short lines, with `values` starred out. */
export function excerptOf(stored: Content, rendered: Content, values: readonly string[]): string {
  if (stored.head !== rendered.head)
    return diff(onlyIn(stored.head, rendered.head), onlyIn(rendered.head, stored.head), values)
  const [old, now] = [stored.body, rendered.body]
  if (isUtf8(old) && isUtf8(now)) return diff(old.toString(), now.toString(), values)
  if (!old.includes(0) && !now.includes(0)) return diff(old.toString('latin1'), now.toString('latin1'), values)
  return `-${old.length} bytes\n+${now.length} bytes, which differ from byte ${firstDifference(old, now)}`
}
