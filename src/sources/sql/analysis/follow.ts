import type { Catalog, Code } from '../catalog/types.ts'
import type { Dialect } from '../types.ts'
import { isName, lex, type Tokens } from './lexer.ts'
import { Scan, scan } from './scan.ts'
import { has, syntaxAt, words } from './tokens.ts'

export interface Scope {
  dialect: Dialect
  catalog: Catalog
}

const DEFINES = words('create alter drop rename refresh copy import')
const STARTS_STATEMENT = words('; begin then else loop do atomic repeat')
const BEFORE_VALUE = words('if elsif elseif and or not when := where')

const scans = new WeakMap<Catalog, Map<Code, Scan>>()

/** Whether a trigger gives back the row that it was given, or none. */
function returnsRow(tokens: Tokens, at: number): boolean {
  const text = tokens.slice(at, at + 7).map(({ syntax }) => syntax || '_')
  return /^(new|old|null|coalesce \( (new , old|old , new) \)) ;/.test(text.join(' '))
}

function assignedIn(tokens: Tokens, dialect: Dialect): string[] {
  const assigned: string[] = []
  if (dialect === 'sqlite') return assigned
  // Only a procedure can set what it is passed.
  const hasCall = has(tokens, 'call')
  let bracketsEnd = 0
  tokens.forEach((token, at) => {
    const before = syntaxAt(tokens, at - 1)
    bracketsEnd = Math.max(bracketsEnd, at + token.span)
    if (at < bracketsEnd && !hasCall) return
    if (dialect === 'postgres' && token.syntax === 'return' && !returnsRow(tokens, at + 1)) assigned.push('*')
    if (!isName(token) || token.text !== 'new' || before === 'return' || BEFORE_VALUE.has(before)) return
    if (tokens[at - 1]?.kind === 'operator' && before !== '>>') return
    assigned.push((syntaxAt(tokens, at + 1) === '.' && tokens[at + 2]?.text) || '*')
  })
  return assigned
}

/** Scans the body of a routine, view, policy or trigger, but not the code that it leads to. */
export function scanCode(code: Code, { dialect, catalog }: Scope): Scan {
  const lexed = code === undefined ? undefined : lex(code, dialect)
  if (!lexed) return { ...new Scan(), readsAnything: true, writesAnything: true, assigned: ['*'] }
  const { tokens } = lexed
  const found = { ...scan(tokens, dialect, catalog), assigned: assignedIn(tokens, dialect) }
  tokens.forEach(({ syntax }, at) => {
    const next = syntaxAt(tokens, at + 1)
    const isDynamic = syntax === 'execute' && dialect !== 'sqlite'
    // The catalog may give a whole definition, which begins with CREATE.
    const starts =
      at === 0 ? syntax !== 'create' || /^(table|temp)/.test(next) : STARTS_STATEMENT.has(syntaxAt(tokens, at - 1))
    const defines = starts && DEFINES.has(syntax) && isName(tokens[at + 1])
    if (isDynamic || defines) found.readsAnything = found.writesAnything = true
    found.changesSchema ||= defines && syntax !== 'refresh'
  })
  return found
}

function scanOnce(code: Code, scope: Scope): Scan {
  const known = scans.get(scope.catalog) ?? new Map<Code, Scan>()
  const found = known.get(code) ?? scanCode(code, scope)
  scans.set(scope.catalog, known.set(code, found))
  return found
}

/** The code that runs, at any depth, when these routines are called and these relations read. */
export function follow(start: Scan, scope: Scope): Scan[] {
  const { relations, routines } = scope.catalog
  const reached = new Set<Scan>()
  const visit = (from: Scan): void => {
    for (const name of from.routines) for (const code of routines.get(name) ?? []) reached.add(scanOnce(code, scope))
    for (const name of from.tables.keys())
      for (const code of relations.get(name)?.onRead ?? []) reached.add(scanOnce(code, scope))
  }
  visit(start)
  for (const each of reached) visit(each)
  return [...reached]
}

/** This code, and all that it leads to. */
export function followCode(code: Code, scope: Scope): Scan[] {
  const own = scanOnce(code, scope)
  return [own, ...follow(own, scope)]
}
