import type { Content } from './content.ts'

/* Compares a stored page with renders that differ among themselves, by the text that they all share. */

const WEEKDAY = '(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? '
const DATE = String.raw`(?:\d\d? [a-z]{3,9}|[a-z]{3,9} \d\d?,?) \d{4}|\d{1,4}[./-]\d\d?[./-]\d{1,4}`
const TIME = String.raw`\d\d?:\d\d:\d\d(?:\.\d+)?(?: [ap]m)?`
/** A time stamp is one word with its date, which renders made moments apart agree on. */
const SEPARATOR = new RegExp(String.raw`((?:(?:${WEEKDAY})?(?:${DATE})(?:,? (?:at )?|T))?${TIME}|[\s<>"',]+)`, 'i')
const HAS_TIME = new RegExp(TIME)

/** Undefined stands for any text. */
type Pattern = (string | undefined)[]

const wordsOf = ({ body }: Content): string[] => body.toString('latin1').split(SEPARATOR)

/** Renders with equally many words are compared word by word. Of others, only the start and the end are. */
function patternOf([first = [], ...others]: string[][]): Pattern {
  const isShared = (at: number): boolean => others.every((words) => words.at(at) === first.at(at))
  const unlessTime = (word: string): string | undefined => (HAS_TIME.test(word) ? undefined : word)
  if (others.every(({ length }) => length === first.length))
    return first.map((word, at) => (isShared(at) ? unlessTime(word) : undefined))
  const shortest = Math.min(first.length, ...others.map(({ length }) => length))
  const countShared = (limit: number, place: (count: number) => number): number => {
    let count = 0
    const isTime = (): boolean => HAS_TIME.test(first.at(place(count)) ?? '')
    while (count < limit && (isShared(place(count)) || isTime())) count++
    return count
  }
  const start = countShared(shortest, (count) => count)
  const end = countShared(shortest - start, (count) => -1 - count)
  return [...first.slice(0, start).map(unlessTime), undefined, ...first.slice(first.length - end).map(unlessTime)]
}

function matches(text: string, pattern: Pattern): boolean {
  const runs = ['']
  for (const word of pattern) runs.push(word === undefined ? '' : runs.pop() + word)
  const [first = '', ...rest] = runs
  const last = rest.pop()
  if (last === undefined) return text === first
  let at = first.length
  for (const run of rest) {
    at = text.indexOf(run, at)
    if (at < 0) return false
    at += run.length
  }
  return text.startsWith(first) && text.endsWith(last) && text.length - last.length >= at
}

/** Whether the stored page has all that these renders agree on. */
export function hasStableParts(stored: Content, renders: readonly Content[]): boolean {
  const heads = new Set(renders.map(({ head }) => head))
  if (heads.size === 1 && !heads.has(stored.head)) return false
  return matches(stored.body.toString('latin1'), patternOf(renders.map(wordsOf)))
}

/** The stored page with the first render's varying words, as far as the real change, so that an excerpt shows that. */
export function withVaryingPartsOf(stored: Content, renders: readonly Content[]): Content {
  const all = renders.map(wordsOf)
  const [words, pattern, [first = []]] = [wordsOf(stored), patternOf(all), all]
  const change = words.findIndex((word, at) => (pattern[at] ?? word) !== word)
  if (change < 0) return stored
  return { ...stored, body: Buffer.from([...first.slice(0, change), ...words.slice(change)].join(''), 'latin1') }
}
