import type { IsIgnored } from '../../options.ts'
import type { Column, Relation } from '../catalog/types.ts'
import { narrowTag } from '../narrow/tags.ts'
import { narrowTagsOfWrite, type RowChange } from '../narrow/writes.ts'
import { changedRows, MAX_ROWS, parentTag, tableTag, wholeTable } from '../tags.ts'
import type { Dialect } from '../types.ts'
import type { Change } from './changes.ts'
import { columnOf, equalitiesIn, hasDistinctRows, keysOf, type Pin, parentColumns, pinsOf } from './conditions.ts'
import type { Scope } from './follow.ts'
import { isName, type Tokens } from './lexer.ts'
import { assignmentsAt } from './targets.ts'
import { after, find, inside, pathAt, split, syntaxAt, words } from './tokens.ts'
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
  if (others.length > 0 || !relation || !hasDistinctRows(relation)) return { table, columns }
  // Another process may know the columns, and have tagged its pages by them.
  if (relation.columns.length === 0) return { table }
  if (relation.replacesRows && operation !== 'delete') return { table }
  if (operation === 'insert') {
    const given = tokens && cause.end ? rowsOf(tokens, cause.end, relation) : undefined
    return {
      table,
      rows: { relation, operation, before: NO_PINS, after: valuesGiven(given, relation, change, dialect) },
    }
  }
  if (operation !== 'delete' && !columns) return { table, key: clausesOf(tokens, change, relation, dialect)?.key }
  const { key, pins = NO_PINS, given } = clausesOf(tokens, change, relation, dialect) ?? {}
  const after = valuesGiven(given, relation, change, dialect)
  // A row that is given a new key needs no tag for it: a page that found no row there depends on the table.
  return { table, columns, key, rows: { relation, operation: columns ? 'update' : 'delete', before: pins, after } }
}

/** Column names, and for each row what is given for them. */
type Given = [names: (string | undefined)[], rows: Tokens[][]]

/** What an UPDATE or DELETE says of the rows that it writes, and what it sets. */
function clausesOf(
  tokens: Tokens | undefined,
  { table, cause }: Change,
  relation: Relation,
  dialect: Dialect,
): { key: Pin[] | undefined; pins: Map<string, Pin>; given: Given | undefined } | undefined {
  if (!tokens || cause.end === undefined) return undefined
  let at = cause.end
  if (syntaxAt(tokens, at) === 'as') at++
  const alias = isName(tokens[at]) && !AFTER_TABLE.has(syntaxAt(tokens, at)) ? tokens[at++]?.text : table
  if (alias === undefined || !AFTER_TABLE.has(syntaxAt(tokens, at))) return undefined
  const where = find(tokens, at, WHERE)
  const source = { relation, alias, isAlone: find(tokens.slice(0, where), at, JOINS) === where }
  const equalities = equalitiesIn(tokens.slice(where + 1, find(tokens, where + 1, END_OF_CONDITION)), dialect)
  const pins = equalities.flatMap(({ path }) => pinsOf([path.name], source, equalities) ?? [])
  return {
    key: pinsOf(relation.primaryKey, source, equalities),
    pins: new Map(pins.map((pin) => [pin.column.name, pin])),
    given: syntaxAt(tokens, at) === 'set' ? rowsOf(tokens, at, relation) : undefined,
  }
}

/** The column names and the rows of an INSERT, if it spells them out. */
function rowsOf(tokens: Tokens, from: number, relation: Relation): Given | undefined {
  let at = syntaxAt(tokens, from) === 'as' ? from + 2 : from
  if (syntaxAt(tokens, at) === 'set') {
    const { items } = assignmentsAt(tokens, at + 1)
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
  given: Given | undefined,
  relation: Relation,
  { assigned }: Change,
  dialect: Dialect,
): RowChange['after'] {
  const after = new Map<string, Value[]>()
  if (!given || assigned.includes('*')) return after
  const [names, rows] = given
  // An UPDATE may set several columns in one item.
  if (names.includes(undefined)) return after
  for (const { name, isComputed } of relation.columns) {
    const place = names.indexOf(name)
    if (place < 0 || place !== names.lastIndexOf(name) || isComputed || assigned.includes(name)) continue
    const values = rows.map((row) => valueIn(row[place] ?? [], dialect))
    if (values.every((value) => value !== undefined)) after.set(name, values)
  }
  return after
}

function parentTags(table: string, { relation, after }: RowChange, name: string, params: unknown): string[] {
  const [column, values] = [columnOf(relation, name) as Column, after.get(name)]
  // The server may put a number of its own in place of a key's NULL.
  const isKey = relation.primaryKey.includes(name)
  const every = [parentTag(table, name, undefined)]
  if (!values) return every
  const tags: string[] = []
  for (const each of values) {
    const value = resolve(each, params)
    if (value === null && !isKey) continue
    const text = canonical(column.type, value)
    if (text === undefined || (isKey && text === '0')) return every
    tags.push(parentTag(table, column.name, text))
  }
  return tags
}

export function tagsOfWrite(write: Write, params: unknown, isIgnored: IsIgnored): string[] {
  const { table, key, rows } = write
  if (isIgnoredWrite(write, isIgnored)) return []
  if (rows?.operation === 'insert')
    return [tableTag(table), ...parentColumns(rows.relation).flatMap((name) => parentTags(table, rows, name, params))]
  const keys = key && keysOf(key, params)
  return keys ? changedRows(table, keys) : wholeTable(table)
}

/** `checksKeys` is false if the connection may have foreign keys turned off. */
export function narrowTagsOf(write: Write, params: unknown, isIgnored: IsIgnored, checksKeys: boolean): string[] {
  const { table, columns = [], rows } = write
  if (isIgnoredWrite(write, isIgnored)) return []
  if (!rows) return [narrowTag(table, '*')]
  const tags = narrowTagsOfWrite(table, rows, columns, params)
  return checksKeys || rows.operation !== 'insert' ? tags : [...tags, narrowTag(table, 'unchecked')]
}

function isIgnoredWrite({ table, columns }: Write, isIgnored: IsIgnored): boolean {
  return isIgnored(table) || columns?.every((column) => isIgnored(table, column)) === true
}
