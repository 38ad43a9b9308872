import type { Column, Relation } from '../catalog/types.ts'
import { changedRows, MAX_ROWS, parentTag, tableTag, wholeTable } from '../tags.ts'
import type { Dialect } from '../types.ts'
import type { Change } from './changes.ts'
import { equalitiesIn, hasDistinctRows, keysOf, type Pin, parentColumns, pinsIn, pinsOf } from './conditions.ts'
import type { Scope } from './follow.ts'
import type { Tokens } from './lexer.ts'
import { assignmentsAt, type Operation } from './targets.ts'
import { after, aliasIn, find, inside, pathAt, split, syntaxAt, words } from './tokens.ts'
import { canonical, resolve, type Value, valueIn } from './values.ts'

/** How to tell, from a statement's parameters, what it clears of one table. */
export interface Write {
  table: string
  columns?: readonly string[] | undefined
  /** An UPDATE or DELETE by primary key. */
  key?: readonly Pin[] | undefined
  /** Undefined if any row may have changed in any way. */
  rows?: RowChange | undefined
}

/** What one statement does to the rows of one table, as far as its text tells. */
export interface RowChange {
  relation: Relation
  operation: Operation
  /** By column, the values that the rows had. */
  before: ReadonlyMap<string, Pin>
  /** By column, the values that the rows are given. */
  after: ReadonlyMap<string, readonly Value[]>
}

const END_OF_CONDITION = words('returning order limit')
const AFTER_TABLE = words('set where using from')
const AFTER_ROWS = new Set(['', 'returning', 'on'])
const WHERE = words('where')
const JOINS = words('from using')
const NO_PINS: ReadonlyMap<string, Pin> = new Map()

/** `tokens` is the statement, if it has no other target than the one that caused this change. */
export function planWrite(change: Change, tokens: Tokens | undefined, { dialect, catalog }: Scope): Write {
  const { table, columns, cause } = change
  const relation = catalog.relations.get(table)
  const [operation, ...others] = cause.operations
  if (!operation || others.length > 0 || !relation || !hasDistinctRows(relation)) return { table, columns }
  // Another process may know the columns, and have tagged its pages by them.
  if (relation.columns.length === 0) return { table }
  if (relation.replacesRows && operation !== 'delete') return { table }
  const rest = tokens && cause.end !== undefined ? tokens.slice(cause.end) : []
  const isInsert = operation === 'insert'
  const start = isInsert ? (syntaxAt(rest, 0) === 'as' ? 2 : 0) : find(rest, 0, AFTER_TABLE)
  const alias = aliasIn(rest.slice(0, start), table)
  const before = isInsert || alias === undefined ? NO_PINS : pinsInWhere(rest, relation, alias, dialect)
  const key = pinsOf(relation.primaryKey, before)
  if (operation === 'update' && !columns) return { table, key }
  const given = rowsOf(rest, start, relation)
  const after = given ? valuesGiven(given, relation, change, dialect) : new Map()
  // A row that is given a new key needs no tag for it: a page that found no row there depends on the table.
  return { table, columns, key, rows: { relation, operation, before, after } }
}

/** What an UPDATE or DELETE says of the rows that it writes. */
function pinsInWhere(tokens: Tokens, relation: Relation, alias: string, dialect: Dialect): Map<string, Pin> {
  const where = find(tokens, 0, WHERE)
  const equalities = equalitiesIn(tokens.slice(where + 1, find(tokens, where + 1, END_OF_CONDITION)), dialect)
  return pinsIn(equalities, relation, alias, find(tokens, 0, JOINS) >= where)
}

/** Column names, and for each row what is given for them. */
type Given = [names: (string | undefined)[], rows: Tokens[][]]

/** The column names and the rows of a SET or of an INSERT, if it spells them out. */
function rowsOf(tokens: Tokens, from: number, relation: Relation): Given | undefined {
  let at = from
  if (syntaxAt(tokens, at) === 'set') {
    const items = assignmentsAt(tokens, at + 1)
    const paths = items.map((item) => pathAt(item, 0))
    return [paths.map((path) => path?.name), [items.map((item, place) => item.slice((paths[place]?.end ?? 0) + 1))]]
  }
  let names: (string | undefined)[] = relation.columns.map((column) => column.name)
  if (syntaxAt(tokens, at) === '(') {
    names = split(inside(tokens, at), ',').map((item) => (item.length === 1 ? item[0]?.text : undefined))
    at = after(tokens, at)
  }
  if (syntaxAt(tokens, at) !== 'values' && syntaxAt(tokens, at) !== 'value') return undefined
  const rows: Tokens[][] = []
  do {
    if (syntaxAt(tokens, ++at) !== '(' || rows.length === MAX_ROWS) return undefined
    rows.push(split(inside(tokens, at), ','))
    at = after(tokens, at)
  } while (syntaxAt(tokens, at) === ',')
  return AFTER_ROWS.has(syntaxAt(tokens, at)) && rows.every((row) => row.length === names.length)
    ? [names, rows]
    : undefined
}

/** The columns for which every row is given a plain value that the server will keep. */
function valuesGiven(
  [names, rows]: Given,
  relation: Relation,
  { assigned }: Change,
  dialect: Dialect,
): RowChange['after'] {
  const after = new Map<string, Value[]>()
  // An UPDATE may set several columns in one item.
  if (names.includes(undefined) || assigned.includes('*')) return after
  for (const { name, isComputed } of relation.columns) {
    const place = names.indexOf(name)
    if (place < 0 || place !== names.lastIndexOf(name) || isComputed || assigned.includes(name)) continue
    const values = rows.map((row) => valueIn(row[place] ?? [], dialect))
    if (values.every((value) => value !== undefined)) after.set(name, values)
  }
  return after
}

function parentTags(table: string, { relation, after }: RowChange, column: Column, params: unknown): string[] {
  // The server may put a number of its own in place of a key's NULL or 0.
  const isKey = relation.primaryKey.includes(column.name)
  const values = after.get(column.name)?.map((value) => resolve(value, params))
  const texts = values?.filter((value) => isKey || value !== null).map((value) => canonical(column.type, value))
  const isKnown = texts && !texts.includes(undefined) && !(isKey && texts.includes('0'))
  return (isKnown ? texts : [undefined]).map((text) => parentTag(table, column.name, text))
}

export function tagsOfWrite({ table, key, rows }: Write, params: unknown): string[] {
  if (rows?.operation === 'insert')
    return [tableTag(table), ...parentColumns(rows.relation).flatMap((each) => parentTags(table, rows, each, params))]
  const keys = key && keysOf(key, params)
  return keys ? changedRows(table, keys) : wholeTable(table)
}
