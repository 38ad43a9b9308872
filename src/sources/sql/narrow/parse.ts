import type { Scope } from '../analysis/follow.ts'
import { isName, type Token, type Tokens } from '../analysis/lexer.ts'
import { after, find, inside, pathAt, split, syntaxAt, words } from '../analysis/tokens.ts'
import type { Relation } from '../catalog/types.ts'

/** One item of a FROM clause. */
export interface Table {
  select: Select
  name: string
  alias: string
  /** Undefined for a derived table, and for one that the catalog lacks. */
  relation: Relation | undefined
  derived: Select | undefined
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

/** A SELECT of the shapes that can be narrowed: inner and left joins, with any subqueries. */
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
  /** For a subquery, the SELECT that holds it, and the item of its list if it is in one. */
  outer: { select: Select; item: Tokens | undefined } | undefined
  /** For a derived table, what the enclosing SELECT knows it as. */
  knownAs: Table | undefined
}

const MAX_DEPTH = 4
const MAX_TABLES = 24
const FROM = words('from')
const UNSUPPORTED = words('union intersect except minus into procedure window qualify')
const CLAUSES = words('where group having order limit offset fetch for lock')
const AFTER_TABLE = words(', join inner left right full cross natural straight_join on using')

/** Reads a statement's SELECTs. One that it does not understand is left out, with all that it holds. */
export class SelectParser {
  readonly selects: Select[] = []
  readonly #scope: Scope

  constructor(scope: Scope) {
    this.#scope = scope
  }

  parse(tokens: Tokens, outer?: Select['outer'], depth = 0): Select | undefined {
    const from = find(tokens, 1, FROM)
    const isUnderstood = syntaxAt(tokens, 0) === 'select' && find(tokens, 1, UNSUPPORTED) === tokens.length
    if (!isUnderstood || depth > MAX_DEPTH) return undefined
    const end = find(tokens, from, CLAUSES)
    const clauses = new Map<string, Tokens>()
    for (let at = end; at < tokens.length; ) {
      const next = find(tokens, at + 1, CLAUSES)
      if (clauses.has(syntaxAt(tokens, at))) return undefined
      clauses.set(syntaxAt(tokens, at), tokens.slice(at + 1, next))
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
      outer,
      knownAs: undefined,
    }
    const known = this.selects.length
    if (from < tokens.length && !this.#readTables(select, tokens.slice(from + 1, end), depth, false)) {
      this.selects.length = known
      return undefined
    }
    this.selects.push(select)
    for (const item of select.items) this.#readSubqueries(item, { select, item }, depth)
    for (const rest of [select.where, select.having, select.order, ...select.joins.map((join) => join.condition)])
      this.#readSubqueries(rest, { select, item: undefined }, depth)
    return select
  }

  #readSubqueries(tokens: Tokens, outer: Select['outer'], depth: number): void {
    for (let at = 0; at < tokens.length; at++) {
      if (syntaxAt(tokens, at) !== '(' || !/^(select|with)$/.test(syntaxAt(tokens, at + 1))) continue
      this.parse(inside(tokens, at), outer, depth + 1)
      at = after(tokens, at) - 1
    }
  }

  /** Adds the tables and joins of a FROM clause, or of brackets in one. False if it is not understood. */
  #readTables(select: Select, tokens: Tokens, depth: number, isNested: boolean): boolean {
    for (let at = 0, isLeft = false; select.tables.length < MAX_TABLES; ) {
      const first = select.tables.length
      const end = this.#readTable(select, tokens, at, depth)
      if (end === undefined) return false
      const hasCondition = /^(on|using)$/.test(syntaxAt(tokens, end))
      at = hasCondition ? find(tokens, end + 1, AFTER_TABLE) : end
      const optional = isLeft ? select.tables.slice(first) : undefined
      for (const table of optional ?? []) table.isOptional = true
      if (hasCondition) select.joins.push({ condition: tokens.slice(end + 1, at), optional, isNested })
      else if (isLeft) return false
      if (at === tokens.length) return true

      const ahead = tokens.slice(at, at + 3).map(({ syntax }) => `${syntax} `)
      const [joiner] = /^(?:,|straight_join|(?:inner |cross |left (?:outer )?)?join) /.exec(ahead.join('')) ?? []
      isLeft = syntaxAt(tokens, at) === 'left'
      if (!joiner || (isLeft && isNested)) return false
      at += joiner.trim().split(' ').length
    }
    return false
  }

  /** Adds the table, derived table or bracketed join that stands here, and gives the place after it. */
  #readTable(select: Select, tokens: Tokens, at: number, depth: number): number | undefined {
    const isBracketed = syntaxAt(tokens, at) === '('
    if (isBracketed && syntaxAt(tokens, at + 1) !== 'select') {
      const isRead = depth < MAX_DEPTH && this.#readTables(select, inside(tokens, at), depth + 1, true)
      return isRead ? after(tokens, at) : undefined
    }
    const derived = isBracketed ? this.parse(inside(tokens, at), undefined, depth + 1) : undefined
    const path = pathAt(tokens, at)
    if (!derived && !path) return undefined
    let end = path?.end ?? after(tokens, at)
    if (syntaxAt(tokens, end) === 'as') end++
    const name = path?.name ?? ''
    const alias = isName(tokens[end]) && !AFTER_TABLE.has(syntaxAt(tokens, end)) ? (tokens[end++] as Token).text : name
    const relation = this.#scope.catalog.relations.get(name)
    const table = { select, name, alias, relation, derived, isOptional: false }
    if (derived) derived.knownAs = table
    // Two aliases may differ only in case.
    if (select.tables.some((each) => each.alias === alias)) return undefined
    select.tables.push(table)
    return end
  }
}
