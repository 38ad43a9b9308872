import { type Warning, warnings } from '../diagnostics/warnings.ts'
import { TREE } from '../model/tree-path.ts'
import { compilePath, hasOptionalParts } from './path-pattern.ts'

/* Checks for input that is accepted, but can hardly do what its writer meant. */

export const noEffect = warnings.PAGEKEEP_NO_EFFECT

type Check = [test: (text: string) => boolean, advice: string]

const has = (expression: RegExp) => (text: string) => expression.test(text)

const finding =
  (...checks: Check[]) =>
  (where: string, values: readonly unknown[] = []): Warning[] =>
    values.flatMap((value) => {
      const advice = typeof value === 'string' && checks.find(([test]) => test(value))?.[1]
      return advice ? [noEffect(where, value, advice)] : []
    })

export const pathMistakes = finding(
  [has(/[,;|\s](?:\/|https?:\/\/)/), "That is read as one path. For several, write a list: ['/admin', '/api']."],
  [
    has(/\\|\/\(|:\w+[(+]|:\w+\?$|\/\[|\/\.[*+]|\$$|\/<|\/!/),
    "Regular expressions and brackets are read as plain text. Write '/users/:id', '/users{/:id}' or '/users/*'.",
  ],
  [
    (path) => /[{}]/.test(path) && !hasOptionalParts(path),
    "These braces are read as plain text. Write a parameter as '/users/:id', an optional part as '/users{/:id}', and alternatives as a list.",
  ],
  [
    has(/^(?:https?:\/\/)?[^?]*[a-z\d]:[a-z]/),
    "A colon after a letter or digit is read as plain text. Write '/v{:version}' for a parameter, or %3A for a colon.",
  ],
)

/** For calls that take one page's URL. */
export const urlMistakes = finding([
  (path) => !compilePath(path).isLiteral,
  'It takes one URL, so this is not read as a pattern. Write a literal star as %2A and a colon as %3A.',
])

const severalTags: Check = [has(/,/), "That is read as one tag. For several, write a list: ['posts', 'pages']."]

export const tagMistakes = finding(severalTags)

export const clearedTagMistakes = finding(
  [
    has(/^(?:\/|https?:\/\/)/),
    "That is read as a tag. To invalidate a URL, call forget('/path'); for all pages, clear().",
  ],
  [
    (tag) => tag.replace(/:\*$/, '').includes('*'),
    "A star is a wildcard only in a namespace. Write 'posts:*' for every 'posts:…' tag, or call clear() for all pages.",
  ],
  severalTags,
)

export const nameMistakes = finding([
  has(/[,;=]|^[\s?&]|\s$/),
  "That is read as one name. Write a list of bare names, such as ['ref', 'utm_*'].",
])

export const starMistakes = finding([has(/\*/), 'A star is no wildcard here. Write each name in full.'])

export const fileMistakes = finding([
  (path) => path.replace(TREE, '').includes('*'),
  "A star is no wildcard here. Name each file or their folder, or write 'content/**/*.md' for one extension.",
])
