import type { Dialect } from '../types.ts'

export interface Token {
  /** A `name` is quoted or follows a dot. `quoted` is MySQL's "text", which is a name under ANSI_QUOTES. */
  kind: 'word' | 'name' | 'quoted' | 'string' | 'number' | 'parameter' | 'operator' | 'mark'
  /** In lower case, except for a string. */
  text: string
  /** As it was written, without its quotes. */
  raw: string
  /** The text of a word, operator or mark, and otherwise empty, so that nothing quoted passes for syntax. */
  syntax: string
  /** For an opening bracket, how many tokens later it closes. */
  span: number
  /** For a parameter, its place in the list of values, or -1. */
  index: number
  start: number
}

export type Tokens = readonly Token[]

export interface Lexed {
  tokens: Tokens
  /** It has a comment that MySQL may or may not run, whose content is among the tokens. */
  isConditional: boolean
}

const NUMBER = /(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?/iy
const DOLLAR_QUOTE = /\$(?:[a-z_\x80-\uffff][\w\x80-\uffff]*)?\$/iy
const CONDITIONAL = /\/\*M?!\d*/y
const POSTGRES_OPERATOR = /(?:(?!--|\/\*)[-+*/<>=~!@#%^&|`?]){1,63}/y
const OPERATOR = /<=>|->>|->|<>|<=|>=|!=|==|\|\||&&|<<|>>/y
const LINE = /[^\n]*/y
const POSTGRES_LINE = /[^\n\r]*/y

const isDigit = (code: number): boolean => code >= 48 && code <= 57
const isLetter = (code: number): boolean => ((code | 32) >= 97 && (code | 32) <= 122) || code === 95 || code > 127

function endOfWord(sql: string, from: number): number {
  let at = from
  for (let code = sql.charCodeAt(at); isLetter(code) || isDigit(code) || code === 36; ) code = sql.charCodeAt(++at)
  return at
}

function match(pattern: RegExp, sql: string, at: number): string {
  pattern.lastIndex = at
  return pattern.exec(sql)?.[0] ?? ''
}

/** Just past the closing quote, or -1. */
function endOfQuote(sql: string, start: number, hasEscapes: boolean): number {
  const quote = sql.charCodeAt(start)
  for (let at = start + 1; at < sql.length; at++) {
    const code = sql.charCodeAt(at)
    if (code === 92 && hasEscapes) at++
    else if (code === quote && sql.charCodeAt(++at) !== quote) return at
  }
  return -1
}

function endOfComment(sql: string, start: number, nests: boolean): number {
  for (let at = start + 2, depth = 1; at < sql.length; at++) {
    if (sql.startsWith('*/', at)) {
      if (--depth === 0) return at + 2
      at++
    } else if (nests && sql.startsWith('/*', at)) {
      depth++
      at++
    }
  }
  return -1
}

/** Takes linear time. Gives undefined for text that it cannot be sure to divide as the server does. */
export function lex(sql: string, dialect: Dialect): Lexed | undefined {
  const isPostgres = dialect === 'postgres'
  const isMysql = dialect === 'mysql'
  const tokens: Token[] = []
  const open: number[] = []
  let isConditional = false
  let isInConditional = false
  // Some MySQL clients take a question mark in a string or comment for a placeholder.
  let hasHiddenPlaceholder = false
  let anonymous = 0
  let hasLabelled = false

  for (let at = 0; at < sql.length; ) {
    const code = sql.charCodeAt(at)
    if (code <= 32) {
      at++
      continue
    }
    const start = at
    const char = sql[at] as string
    const next = sql.charCodeAt(at + 1)
    const last = tokens[tokens.length - 1]
    let kind: Token['kind'] | undefined
    let raw = char
    let index = -1

    if (isLetter(code) || (isMysql && char === '$')) {
      at = endOfWord(sql, at)
      raw = sql.slice(start, at)
      kind = last?.syntax === '.' ? 'name' : 'word'
      if (isPostgres && (code | 32) === 117 && next === 38 && /['"]/.test(sql[at + 1] ?? '')) return undefined
    } else if (char === "'" || char === '"' || (char === '`' && !isPostgres)) {
      const isEscapeString = isPostgres && char === "'" && last?.syntax === 'e' && last.start === at - 1
      at = endOfQuote(sql, at, isMysql ? char !== '`' : isEscapeString)
      if (at < 0) return undefined
      raw = sql.slice(start + 1, at - 1)
      if (raw.includes(char)) raw = raw.replaceAll(char + char, char)
      kind = char === "'" ? 'string' : isMysql && char === '"' ? 'quoted' : 'name'
      // A string that continues an escape string on the next line has escapes too.
      if (isPostgres && kind === 'string' && last?.kind === 'string' && raw.includes('\\')) return undefined
      hasHiddenPlaceholder ||= isMysql && raw.includes('?')
    } else if (char === '[' && dialect === 'sqlite') {
      at = sql.indexOf(']', at) + 1
      if (at === 0) return undefined
      raw = sql.slice(start + 1, at - 1)
      kind = 'name'
    } else if (isDigit(code) || (char === '.' && isDigit(next) && !(isMysql && isName(last) && sql[at - 1] !== ' '))) {
      at += match(NUMBER, sql, at).length
      kind = 'number'
      if (isMysql && endOfWord(sql, at) > at && /^\d+$/.test(sql.slice(start, at))) {
        at = endOfWord(sql, at)
        kind = 'name'
      }
      raw = sql.slice(start, at)
    } else if (
      (char === '-' && next === 45 && !(isMysql && sql.charCodeAt(at + 2) > 32)) ||
      (char === '#' && isMysql)
    ) {
      at += match(isPostgres ? POSTGRES_LINE : LINE, sql, at).length
    } else if (char === '/' && next === 42) {
      const opening = isMysql ? match(CONDITIONAL, sql, at) : ''
      at = opening ? at + opening.length : endOfComment(sql, at, isPostgres)
      if (at < 0 || isInConditional) return undefined
      if (opening) isConditional = isInConditional = true
    } else if (isInConditional && char === '*' && next === 47) {
      at += 2
      isInConditional = false
    } else if (isPostgres && char === '$') {
      const quote = match(DOLLAR_QUOTE, sql, at)
      if (quote) {
        const end = sql.indexOf(quote, at + quote.length)
        if (end < 0) return undefined
        raw = sql.slice(at + quote.length, end)
        at = end + quote.length
        kind = 'string'
      } else {
        do at++
        while (isDigit(sql.charCodeAt(at)))
        raw = sql.slice(start, at)
        index = Number(raw.slice(1)) - 1
        kind = 'parameter'
      }
    } else if (!isPostgres && char === '?') {
      at++
      if (isMysql) while (sql[at] === '?') at++
      else while (isDigit(sql.charCodeAt(at))) at++
      raw = sql.slice(start, at)
      kind = 'parameter'
      if (isMysql && raw.length > 2) return undefined
      index = isMysql || raw === '?' ? anonymous++ : Number(raw.slice(1)) - 1
      hasLabelled ||= !isMysql && raw !== '?'
    } else if (!isPostgres && (isMysql ? ':' : ':@$').includes(char) && (isLetter(next) || isDigit(next))) {
      at = endOfWord(sql, at + 1)
      raw = sql.slice(start, at)
      kind = 'parameter'
      hasLabelled = true
    } else if (char === ':' && (next === 58 || next === 61)) {
      at += 2
      raw = sql.slice(start, at)
      kind = 'mark'
    } else if ('(),.;[]:'.includes(char)) {
      at++
      kind = 'mark'
      if (char === '(' || char === '[') open.push(tokens.length)
      else if (char === ')' || char === ']') {
        const opening = open.pop()
        if (opening === undefined) return undefined
        ;(tokens[opening] as Token).span = tokens.length - opening
      } else if (char === ';' && isInConditional) return undefined
    } else {
      raw = match(isPostgres ? POSTGRES_OPERATOR : OPERATOR, sql, at) || char
      // In `a=-1` the sign is no part of the operator.
      if (isPostgres && raw.length > 1 && !/[~!@#%^&|`?]/.test(raw)) raw = raw.replace(/(?<=.)[+-]+$/, '')
      at += raw.length
      kind = 'operator'
    }

    if (kind === undefined) hasHiddenPlaceholder ||= isMysql && sql.slice(start, at).includes('?')
    else {
      const text = kind === 'string' || kind === 'mark' ? raw : raw.toLowerCase()
      const syntax = kind === 'word' || kind === 'mark' || kind === 'operator' ? text : ''
      tokens.push({ kind, text, raw, syntax, span: 0, index, start })
    }
  }
  if (open.length > 0 || isInConditional) return undefined
  // Drivers differ in how they number a mixture.
  const isMixed = hasLabelled && (anonymous > 0 || tokens.some((each) => each.kind === 'parameter' && each.index < 0))
  if (isMixed || hasHiddenPlaceholder) for (const token of tokens) token.index = -1
  return { tokens, isConditional }
}

export function isName(token: Token | undefined): boolean {
  return token !== undefined && (token.kind === 'word' || token.kind === 'name' || token.kind === 'quoted')
}
