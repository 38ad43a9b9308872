import type { IsIgnored } from '../../options.ts'
import type { Column, Relation } from '../catalog/types.ts'
import { changedRows, MAX_ROWS, parentTag, tableTag, wholeTable } from '../tags.ts'
import type { Dialect } from '../types.ts'
import type { Change } from './changes.ts'
import { columnOf, equalitiesIn, hasDistinctRows, keysOf, type Pin, parentColumns, pinsOf } from './conditions.ts'
import type { Scope } from './follow.ts'
import { isName, type Tokens } from './lexer.ts'
import { assignmentsAt } from './targets.ts'
import { after, find, inside, pathAt, split, syntaxAt, words } from './tokens.ts'
import { canonical, resolve, type Value, valueIn } from './values.ts'

interface Parent {
  column: Column
  /** One for each new row. Undefined if they are not all known. */
  values: readonly Value[] | undefined
  /** The server may put a number of its own in place of NULL. */
  isKey: boolean
}

/** How to tell, from a statement's parameters, what it clears of one table. */
export interface Write {
  table: string
  columns?: readonly string[] | undefined
  /** An UPDATE or DELETE by primary key. */
  key?: readonly Pin[] | undefined
  /** A plain INSERT. */
  parents?: readonly Parent[] | undefined
}

const END_OF_CONDITION = words('returning order limit')
const AFTER_TABLE = words('set where using from')
const AFTER_ROWS = new Set(['', 'returning', 'on'])
const WHERE = words('where')
const JOINS = words('from using')

/** `tokens` is the statement, if it has no other target than the one that caused this change. */
export function planWrite(change: Change, tokens: Tokens | undefined, { dialect, catalog }: Scope): Write {
  const { table, columns, cause } = change
  const relation = catalog.relations.get(table)
  const [operation, ...others] = cause.operations
  if (others.length > 0 || !relation || !hasDistinctRows(relation)) return { table, columns }
  if (relation.replacesRows && operation !== 'delete') return { table }
  if (operation === 'insert') return { table, parents: parentsOf(tokens, relation, change, dialect) }
  if (!tokens || cause.end === undefined) return { table, columns }

  let at = cause.end
  if (syntaxAt(tokens, at) === 'as') at++
  const alias = isName(tokens[at]) && !AFTER_TABLE.has(syntaxAt(tokens, at)) ? tokens[at++]?.text : table
  if (alias === undefined || !AFTER_TABLE.has(syntaxAt(tokens, at))) return { table, columns }
  const where = find(tokens, at, WHERE)
  const isAlone = find(tokens.slice(0, where), at, JOINS) === where
  const equalities = equalitiesIn(tokens.slice(where + 1, find(tokens, where + 1, END_OF_CONDITION)), dialect)
  const key = pinsOf(relation.primaryKey, { relation, alias, isAlone }, equalities)
  // A row that is given a new key needs no tag for it: a page that found no row there depends on the table.
  return { table, columns, key }
}

/** The column names and the rows of an INSERT, if it spells them out. */
function rowsOf(tokens: Tokens, from: number, relation: Relation): [(string | undefined)[], Tokens[][]] | undefined {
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

function parentsOf(
  tokens: Tokens | undefined,
  relation: Relation,
  { assigned, cause }: Change,
  dialect: Dialect,
): Parent[] {
  const keys = parentColumns(relation)
  const [names, rows] = (keys.length > 0 && tokens && cause.end && rowsOf(tokens, cause.end, relation)) || [[], []]
  return keys.map((name) => {
    const column = columnOf(relation, name) as Column
    const place = names.indexOf(name)
    const isGiven = place >= 0 && place === names.lastIndexOf(name) && !column.isComputed
    const values = rows.map((row) => valueIn(row[place] ?? [], dialect))
    const isKept = isGiven && !assigned.includes(name) && !assigned.includes('*')
    return {
      column,
      values: isKept && values.every((value) => value !== undefined) ? values : undefined,
      isKey: relation.primaryKey.includes(name),
    }
  })
}

function parentTags(table: string, { column, values, isKey }: Parent, params: unknown): string[] {
  const every = [parentTag(table, column.name, undefined)]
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

export function tagsOfWrite({ table, columns, key, parents }: Write, params: unknown, isIgnored: IsIgnored): string[] {
  if (isIgnored(table) || columns?.every((column) => isIgnored(table, column))) return []
  if (parents) return [tableTag(table), ...parents.flatMap((parent) => parentTags(table, parent, params))]
  const keys = key && keysOf(key, params)
  return keys ? changedRows(table, keys) : wholeTable(table)
}
