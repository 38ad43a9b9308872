import type { Catalog } from '../catalog/types.ts'
import type { Dialect } from '../types.ts'
import { isClockAt } from './clock.ts'
import { isName, type Token, type Tokens } from './lexer.ts'
import { addTargets, type Target, VERBS } from './targets.ts'
import { after, isComparison, pathAt, syntaxAt, words } from './tokens.ts'

/** What some SQL names, or with `follow`, all that it reaches. */
export class Scan {
  /** How often each relation is named. */
  readonly tables = new Map<string, number>()
  readonly routines: string[] = []
  readonly targets: Target[] = []
  readsAnything = false
  writesAnything = false
  usesClock = false
  /** It takes a number from a sequence, or sets one. */
  changesSequence = false
  /** Only `scanCode` sets this and the next. */
  changesSchema = false
  /** The columns of the new row that it may set, as a trigger. `*` stands for any. */
  assigned: readonly string[] = []
}

/** Built-in functions that run SQL given as text, or read what no table holds. */
const READS_ANYTHING = words(`query_to_xml query_to_xml_and_xmlschema table_to_xml table_to_xml_and_xmlschema
  cursor_to_xml schema_to_xml schema_to_xml_and_xmlschema database_to_xml database_to_xml_and_xmlschema ts_stat
  ts_rewrite crosstab connectby dblink lo_get loread currval lastval pg_sequence_last_value`)
const WRITES_ANYTHING = words('dblink dblink_exec dblink_send_query')
/** ORMs read these on each new connection. Only DDL changes them, and that clears every table's tag. */
const TYPE_TABLES = words('pg_type pg_range pg_enum pg_namespace pg_attribute')
const STARTS_QUERY = words('select update delete merge perform')
const ENDS_TABLES = words(`where group having order limit union intersect except window returning set select values
  into for loop ;`)
const BEFORE_TABLE = words('only lateral')
const NOT_A_TABLE = words('select with values table dual rows set')
const BEFORE_DEFINITION = words('( not materialized')
const BEFORE_COMMON_TABLE = words('with recursive ,')
/** The operators behind PostgreSQL's keywords. */
const OPERATORS = new Map(Object.entries({ like: '~~', ilike: '~~*', in: '=', '!=': '<>' }))

/** Each may be followed to the end of its statement, so this keeps the time linear. */
const MAX_VERBS = 100

/** What is known of one level of brackets. */
const NO_QUERY = 0
const IN_QUERY = 1
const IN_TABLES = 2

function definesCommonTable(tokens: Tokens, at: number): boolean {
  const as = syntaxAt(tokens, at + 1) === '(' ? after(tokens, at + 1) : at + 1
  return syntaxAt(tokens, as) === 'as' && BEFORE_DEFINITION.has(syntaxAt(tokens, as + 1))
}

/**
 * Every name that the catalog has counts, wherever it stands, so no syntax can hide a table. The grammar serves only to
 * notice a table that the catalog lacks.
 */
export function scan(tokens: Tokens, dialect: Dialect, { relations, routines }: Catalog): Scan {
  const found = new Scan()
  const outer: number[] = []
  const strangers: string[] = []
  const commonTables = new Set<string>()
  let level = NO_QUERY
  let expectsTable = false
  let verbs = 0

  for (let at = 0; at < tokens.length; at++) {
    const token = tokens[at] as Token
    const { kind, text, syntax } = token
    if (syntax === '(' || syntax === '[') {
      outer.push(level)
      level = expectsTable ? IN_TABLES : NO_QUERY
      continue
    }
    if (expectsTable && !BEFORE_TABLE.has(syntax)) {
      expectsTable = false
      const path = pathAt(tokens, at)
      if (syntax === 'with') level = IN_QUERY
      else if (!path) found.readsAnything = true
      else if (dialect === 'postgres' && TYPE_TABLES.has(path.name)) found.tables.set(path.name, 2)
      else if (!relations.has(path.name) && !NOT_A_TABLE.has(syntax) && syntaxAt(tokens, path.end) !== '(')
        strangers.push(path.qualifier === undefined ? path.name : '')
    }
    if (kind === 'mark') {
      if (syntax === ')' || syntax === ']') level = outer.pop() ?? NO_QUERY
      else if (syntax === ',') expectsTable = level === IN_TABLES
      else if (syntax === ';') level = NO_QUERY
      continue
    }
    if (kind === 'number') continue
    found.usesClock ||= isClockAt(tokens, at)
    if (routines.size > 0 && dialect === 'postgres' && syntax) {
      const operator = OPERATORS.get(syntax) ?? (kind === 'operator' ? syntax : '')
      if (routines.has(operator)) found.routines.push(operator)
    }
    if (!isName(token)) {
      // SQLite takes a string for a name where only a name can stand.
      if (kind === 'string' && dialect === 'sqlite' && syntaxAt(tokens, at - 1) === 'in') found.readsAnything = true
      continue
    }

    const before = syntaxAt(tokens, at - 1)
    const next = syntaxAt(tokens, at + 1)
    if (next === '.') continue
    const isValueFor = next === 'value' && syntaxAt(tokens, at + 2) === 'for'
    if (isValueFor && syntax === 'previous') found.readsAnything = true
    if (isValueFor ? syntax === 'next' : /^(next|set)val$/.test(text) && (next === '(' || before === '.'))
      found.changesSequence = true
    const isAlias = before === 'as' || (at > 0 && tokens[at - 1]?.kind === kind && tokens[at - 1]?.raw === token.raw)
    if (!isAlias && relations.has(text)) found.tables.set(text, (found.tables.get(text) ?? 0) + 1)
    if (BEFORE_COMMON_TABLE.has(before) && definesCommonTable(tokens, at)) commonTables.add(text)
    // PostgreSQL lets `f(row)` be written `row.f`.
    if (next === '(' || (before === '.' && dialect === 'postgres')) {
      if (routines.has(text)) found.routines.push(text)
      else if (next === '(') {
        const isUnseen = WRITES_ANYTHING.has(text) || (before === '.' && tokens[at - 2]?.text === 'pg_temp')
        found.readsAnything ||= isUnseen || READS_ANYTHING.has(text)
        found.writesAnything ||= isUnseen
      }
    }
    if (kind !== 'word') continue

    if (syntax === 'call' && (at === 0 || dialect === 'mysql' || /^(;|begin|then|else|loop)$/.test(before))) {
      const name = pathAt(tokens, at + 1)?.name
      if (name !== undefined && routines.has(name)) found.routines.push(name)
      else found.readsAnything = found.writesAnything = true
    }
    if (VERBS.has(syntax) && !found.writesAnything && (next !== '(' || syntax === 'update'))
      found.writesAnything = ++verbs > MAX_VERBS || !addTargets(tokens, at, dialect, found.targets)
    if (STARTS_QUERY.has(syntax)) {
      expectsTable = syntax === 'update' && dialect === 'mysql' && before !== 'for' && before !== 'key'
      if (/^(ignore|low_priority)$/.test(next)) expectsTable = false
      level = expectsTable ? IN_TABLES : IN_QUERY
    } else if (syntax === 'from') {
      if (level === NO_QUERY || isComparison(tokens, at)) continue
      expectsTable = true
      level = IN_TABLES
    } else if (syntax === 'join' || syntax === 'table') expectsTable = true
    else if (level === IN_TABLES) {
      if (syntax === 'straight_join' || (syntax === 'using' && next !== '(')) expectsTable = true
      else if (ENDS_TABLES.has(syntax)) level = IN_QUERY
    }
  }
  found.readsAnything ||= strangers.some((name) => !commonTables.has(name))
  if (found.readsAnything && found.targets.some((target) => target.isGuess)) found.writesAnything = true
  return found
}
