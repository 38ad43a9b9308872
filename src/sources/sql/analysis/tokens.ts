import { isName, type Token, type Tokens } from './lexer.ts'

export const words = (list: string): ReadonlySet<string> => new Set(list.split(/\s+/))

export const syntaxAt = (tokens: Tokens, at: number): string => (at < 0 ? '' : (tokens[at]?.syntax ?? ''))

export const has = (tokens: Tokens, word: string): boolean => tokens.some(({ syntax }) => syntax === word)

/** The place after this token, or after the brackets that it opens. */
export const after = (tokens: Tokens, at: number): number => at + 1 + (tokens[at]?.span ?? 0)

export const inside = (tokens: Tokens, at: number): Tokens => tokens.slice(at + 1, after(tokens, at) - 1)

export const isBracketed = (tokens: Tokens): boolean =>
  syntaxAt(tokens, 0) === '(' && after(tokens, 0) === tokens.length

/** The first of these words outside brackets, or else the end of the statement or of the enclosing brackets. */
export function find(tokens: Tokens, from: number, wanted: ReadonlySet<string>): number {
  for (let at = from; at < tokens.length; at = after(tokens, at)) {
    const { syntax } = tokens[at] as Token
    if (syntax === ';' || syntax === ')') return at
    if (wanted.has(syntax) && !(syntax === 'from' && isComparison(tokens, at))) return at
  }
  return tokens.length
}

/** Whether this FROM is that of IS DISTINCT FROM. */
export const isComparison = (tokens: Tokens, at: number): boolean =>
  syntaxAt(tokens, at - 1) === 'distinct' && syntaxAt(tokens, at - 2) !== 'select'

export function skip(tokens: Tokens, from: number, skipped: ReadonlySet<string>): number {
  let at = from
  while (skipped.has(syntaxAt(tokens, at))) at++
  return at
}

/** Divides at each separator outside brackets. */
export function split(tokens: Tokens, separator: string): Tokens[] {
  const parts: Tokens[] = []
  let start = 0
  for (let at = 0; at < tokens.length; at = after(tokens, at)) {
    if (syntaxAt(tokens, at) !== separator) continue
    parts.push(tokens.slice(start, at))
    start = at + 1
  }
  if (start < tokens.length) parts.push(start === 0 ? tokens : tokens.slice(start))
  return parts
}

/** What a table is known as, given all that follows its `name`. Undefined if that is more than an alias. */
export function aliasIn(tokens: Tokens, name: string): string | undefined {
  const [alias, ...rest] = syntaxAt(tokens, 0) === 'as' ? tokens.slice(1) : tokens
  if (!alias) return name
  return isName(alias) && rest.length === 0 ? alias.text : undefined
}

export interface Path {
  name: string
  /** The part before the last, as `posts` in `public.posts.id`. */
  qualifier: string | undefined
  end: number
}

export function pathAt(tokens: Tokens, from: number): Path | undefined {
  if (!isName(tokens[from])) return undefined
  let at = from
  while (syntaxAt(tokens, at + 1) === '.' && isName(tokens[at + 2])) at += 2
  return { name: (tokens[at] as Token).text, qualifier: at > from ? tokens[at - 2]?.text : undefined, end: at + 1 }
}
