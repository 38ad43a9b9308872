import type { Trigger } from '../catalog/types.ts'
import type { Dialect } from '../types.ts'
import { isName, type Tokens } from './lexer.ts'
import { after, find, inside, pathAt, skip, split, syntaxAt, words } from './tokens.ts'

export type Operation = Trigger['on'][number]

/** A table that some SQL writes. */
export interface Target {
  table: string
  operations: readonly Operation[]
  /** What an UPDATE sets, if that is known. */
  columns?: readonly string[] | undefined
  /** Where its name ends, if the statement has this one target and does one thing to it. */
  end?: number | undefined
  /** It may be an alias or a column, and no table at all. */
  isGuess?: boolean
}

export const EVERY_OPERATION: readonly Operation[] = ['insert', 'update', 'delete']
export const VERBS = words('insert replace update delete merge truncate')

/** After these, the verb names an event, a lock or a privilege. */
const NOT_A_STATEMENT = words('before after of on or for key grant revoke as')
const MODIFIERS = words('or rollback abort replace fail ignore')
const MYSQL_MODIFIERS = words('low_priority high_priority delayed quick ignore')
const SET = words('set update')
const END_OF_SET = words('where from returning order limit update')
const END_OF_TABLES = words('where returning order limit delete')
const END_OF_TRUNCATE = words('cascade truncate')
const ONLY = words('only table')

export const assignmentsAt = (tokens: Tokens, from: number): Tokens[] =>
  split(tokens.slice(from, find(tokens, from, END_OF_SET)), ',')

function columnsSetAt(tokens: Tokens, from: number, dialect: Dialect): string[] | undefined {
  const columns: string[] = []
  for (const item of assignmentsAt(tokens, from)) {
    for (const each of syntaxAt(item, 0) === '(' ? split(inside(item, 0), ',') : [item]) {
      // On PostgreSQL `a.b` is a field of the column a.
      const name = dialect === 'mysql' ? pathAt(each, 0)?.name : isName(each[0]) ? each[0]?.text : undefined
      if (name === undefined) return undefined
      columns.push(name)
    }
  }
  return columns.length > 0 ? columns : undefined
}

function guesses(tokens: Tokens, operation: Operation): Target[] {
  return tokens.filter(isName).map(({ text }) => ({ table: text, operations: [operation], isGuess: true }))
}

function hasSeveralTables(tokens: Tokens): boolean {
  return tokens.some(({ syntax }) => syntax === ',' || syntax === '(' || syntax === 'using' || syntax.endsWith('join'))
}

/** A cursor may be opened FOR a write that returns rows. */
function isPlainlyStatement(tokens: Tokens, at: number): boolean {
  if (syntaxAt(tokens, at) !== 'update') return /^(into|from)$/.test(syntaxAt(tokens, at + 1))
  const near = tokens.slice(at + 1, at + 8)
  return !/^(on|of|to)$/.test(syntaxAt(near, 0)) && syntaxAt(near, find(near, 0, SET)) === 'set'
}

/** Adds what the verb at this place writes. False if that cannot be told. */
export function addTargets(tokens: Tokens, at: number, dialect: Dialect, targets: Target[]): boolean {
  const isMysql = dialect === 'mysql'
  const verb = syntaxAt(tokens, at)
  const before = syntaxAt(tokens, at - 1)
  const next = syntaxAt(tokens, at + 1)

  if (verb === 'update' && (next === 'set' || (before === 'key' && syntaxAt(tokens, at - 2) === 'duplicate'))) {
    const insert = targets.at(-1)
    if (!insert) return false
    // An upsert, or else a branch of a MERGE, which already counts as everything.
    if (insert.operations.length > 1) insert.columns = undefined
    else {
      insert.operations = ['insert', 'update']
      insert.columns = columnsSetAt(tokens, at + (next === 'set' ? 2 : 1), dialect)
    }
    insert.end = undefined
    return true
  }
  if (next === 'on' || (NOT_A_STATEMENT.has(before) && (before === 'or' || !isPlainlyStatement(tokens, at))))
    return true
  // Up to five modifiers, so that a long run of them takes no longer than a short one.
  const modifiers = tokens.slice(at + 1, at + 6)
  let start = at + 1
  if (isMysql) start += skip(modifiers, 0, MYSQL_MODIFIERS)
  else if (next === 'or') start += skip(modifiers.slice(0, 2), 0, MODIFIERS)
  const replaces = verb === 'replace' || (next === 'or' && syntaxAt(tokens, at + 2) === 'replace')
  const keyword = syntaxAt(tokens, start)

  if (verb === 'truncate') {
    if (!isName(tokens[start])) return at > 0
    const end = find(tokens, start, END_OF_TRUNCATE)
    // The catalog does not list every table that CASCADE would empty.
    if (END_OF_TRUNCATE.has(syntaxAt(tokens, end))) return false
    for (const item of split(tokens.slice(start, end), ',')) {
      const path = pathAt(item, skip(item, 0, ONLY))
      if (!path) return false
      targets.push({ table: path.name, operations: ['truncate', 'delete'] })
    }
    return true
  }

  if (verb === 'update') {
    if (keyword === 'only') start++
    const path = pathAt(tokens, start)
    const set = find(tokens, start, SET)
    // PostgreSQL lets a column be called `update`.
    if (syntaxAt(tokens, set) !== 'set') return at > 0 && dialect === 'postgres' && syntaxAt(tokens, set) !== 'update'
    const tables = tokens.slice(start, set)
    if (isMysql && hasSeveralTables(tables)) for (const each of guesses(tables, 'update')) targets.push(each)
    else if (!path) return false
    else if (replaces) targets.push({ table: path.name, operations: EVERY_OPERATION })
    else {
      const columns = columnsSetAt(tokens, set + 1, dialect)
      targets.push({ table: path.name, operations: ['update'], columns, end: path.end })
    }
    return true
  }

  if (verb === 'delete') {
    if (isMysql) {
      const tables = tokens.slice(start, find(tokens, start, END_OF_TABLES))
      if (tables.some(({ raw }) => raw === '??')) return false
      if (keyword !== 'from' || hasSeveralTables(tables)) {
        for (const each of guesses(tables, 'delete')) targets.push(each)
        return true
      }
    } else if (keyword !== 'from') return at > 0
  } else if (keyword !== 'into') {
    if (!isMysql || verb === 'merge' || keyword === '(') return at > 0
    start--
  }
  const path = pathAt(tokens, syntaxAt(tokens, start + 1) === 'only' ? start + 2 : after(tokens, start))
  if (!path) return false
  if (replaces || verb === 'merge') targets.push({ table: path.name, operations: EVERY_OPERATION })
  else targets.push({ table: path.name, operations: [verb as Operation], end: path.end })
  return true
}
