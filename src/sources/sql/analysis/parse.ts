import type { Catalog, Relation } from '../catalog/types.ts'
import type { Tokens } from './lexer.ts'
import { after, aliasIn, find, inside, isBracketed, pathAt, skip, split, syntaxAt, words } from './tokens.ts'

/** One item of a FROM clause. One that is not understood has no name or alias. */
export interface Table {
  select: Select
  name: string
  alias: string
  /** Undefined for a derived table, and for one that the catalog lacks. */
  relation?: Relation | undefined
  derived?: Select | undefined
  /** It is on the right of a LEFT JOIN. */
  isOptional: boolean
}

export interface Join {
  condition: Tokens
  /** For a LEFT JOIN, the tables on its right. Its condition says nothing of the other tables' rows. */
  optional: readonly Table[] | undefined
  /** It is within brackets, and so among tables that are all optional or all not. */
  isNested: boolean
}

export interface Select {
  items: Tokens[]
  tables: Table[]
  joins: Join[]
  where: Tokens
  groups: Tokens[]
  having: Tokens
  order: Tokens
  isDistinct: boolean
  hasLimit: boolean
  hasOffset: boolean
  subqueries: Select[]
  /** What was passed over: a WINDOW clause, a join that is neither inner nor left, and the items that are not understood. */
  unread: Tokens[]
  /** For a subquery, the SELECT that holds it, and the item of its list if it is in one. */
  outer: { select: Select; item: Tokens | undefined } | undefined
  /** For a derived table, what the enclosing SELECT knows it as. */
  knownAs: Table | undefined
}

const MAX_DEPTH = 4
const MAX_TABLES = 24
const FROM = words('from')
const UNSUPPORTED = words('union intersect except minus into procedure qualify')
const CLAUSES = words('where group having window order limit offset fetch for lock')
const AFTER_TABLE = words(', join inner left right full outer cross natural straight_join on using')
const INNER_JOIN = /^(|,|straight_join|(inner |cross )?join)$/
const LEFT_JOIN = /^left (outer )?join$/

/** Whether OFFSET or WINDOW is here the name of a column, which some servers allow without quotes. */
function isColumnName(tokens: Tokens, at: number): boolean {
  const word = syntaxAt(tokens, at)
  if (word === 'offset') return !/^(number|parameter|string)$/.test(tokens[at + 1]?.kind ?? '')
  return word === 'window' && syntaxAt(tokens, at + 2) !== 'as'
}

/** Reads a SELECT, with its derived tables and subqueries. Undefined for anything else, such as a UNION. */
export function parseSelect(tokens: Tokens, catalog: Catalog, outer?: Select['outer'], depth = 0): Select | undefined {
  const isSelect = syntaxAt(tokens, 0) === 'select' && find(tokens, 1, UNSUPPORTED) === tokens.length
  if (!isSelect || depth > MAX_DEPTH) return undefined
  const from = find(tokens, 1, FROM)
  const end = find(tokens, from, CLAUSES)
  const clauses = new Map<string, Tokens>()
  for (let at = end; at < tokens.length; ) {
    const [name, next] = [syntaxAt(tokens, at), find(tokens, at + 1, CLAUSES)]
    // What stands before a WHERE is part of the FROM clause, as FOR SYSTEM_TIME is.
    if (clauses.has(name) || (name === 'where' && at > end) || isColumnName(tokens, at)) return undefined
    clauses.set(name, tokens.slice(at + 1, next))
    at = next
  }
  const clause = (name: string): Tokens => clauses.get(name) ?? []
  const isDistinct = /^distinct(row)?$/.test(syntaxAt(tokens, 1))
  const select: Select = {
    items: split(tokens.slice(isDistinct ? 2 : 1, from), ','),
    tables: [],
    joins: [],
    where: clause('where'),
    groups: split(clause('group').slice(1), ','),
    having: clause('having'),
    order: clause('order').slice(1),
    isDistinct,
    hasLimit: clauses.has('limit') || clauses.has('fetch') || clauses.has('offset'),
    hasOffset: (clauses.has('offset') && clause('offset')[0]?.raw !== '0') || split(clause('limit'), ',').length > 1,
    subqueries: [],
    unread: clauses.has('window') ? [clause('window')] : [],
    outer,
    knownAs: undefined,
  }
  const readSubqueries = (part: Tokens, item?: Tokens): void => {
    for (let at = 0; at < part.length; at++) {
      if (syntaxAt(part, at) !== '(' || !/^(select|with)$/.test(syntaxAt(part, at + 1))) continue
      const subquery = parseSelect(inside(part, at), catalog, { select, item }, depth + 1)
      if (subquery) select.subqueries.push(subquery)
      at = after(part, at) - 1
    }
  }
  if (from < tokens.length) readTables(select, tokens.slice(from + 1, end), catalog, depth, false)
  for (const item of select.items) readSubqueries(item, item)
  for (const part of [select.where, select.having, select.order, ...select.joins.map((join) => join.condition)])
    readSubqueries(part)
  return select
}

/** Adds the tables and joins of a FROM clause, or of brackets in one. */
function readTables(select: Select, tokens: Tokens, catalog: Catalog, depth: number, isNested: boolean): void {
  for (let at = 0, joiner: Tokens = []; at <= tokens.length; ) {
    const first = select.tables.length
    const end = first < MAX_TABLES ? find(tokens, at, AFTER_TABLE) : tokens.length
    readTable(select, tokens.slice(at, end), catalog, depth)
    const hasCondition = /^(on|using)$/.test(syntaxAt(tokens, end))
    const next = hasCondition ? find(tokens, end + 1, AFTER_TABLE) : end
    const kind = joiner.map(({ syntax }) => syntax).join(' ')
    const optional = LEFT_JOIN.test(kind) ? select.tables.slice(first) : undefined
    for (const table of optional ?? []) table.isOptional = true
    if (hasCondition) select.joins.push({ condition: tokens.slice(end + 1, next), optional, isNested })
    if (optional ? isNested || !hasCondition : !INNER_JOIN.test(kind)) select.unread.push(joiner)
    at = skip(tokens, next + 1, AFTER_TABLE)
    joiner = tokens.slice(next, at)
  }
}

/** Adds one table, derived table or bracketed join. */
function readTable(select: Select, item: Tokens, catalog: Catalog, depth: number): void {
  if (isBracketed(item) && syntaxAt(item, 1) !== 'select' && depth < MAX_DEPTH) {
    readTables(select, inside(item, 0), catalog, depth + 1, true)
    return
  }
  const derived = syntaxAt(item, 0) === '(' ? parseSelect(inside(item, 0), catalog, undefined, depth + 1) : undefined
  const { name = '', end = after(item, 0) } = pathAt(item, 0) ?? {}
  const alias = derived || name ? aliasIn(item.slice(end), name) : undefined
  // Two aliases may differ only in case.
  if (alias === undefined || select.tables.some((each) => each.alias === alias)) {
    select.unread.push(item)
    select.tables.push({ select, name: '', alias: '', isOptional: false })
    return
  }
  const table = { select, name, alias, relation: catalog.relations.get(name), derived, isOptional: false }
  if (derived) derived.knownAs = table
  select.tables.push(table)
}
