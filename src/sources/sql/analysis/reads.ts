import type { Column } from '../catalog/types.ts'
import { MAX_ROWS, parentTag, rowTag } from '../tags.ts'
import type { Dialect, Result } from '../types.ts'
import { cellsOf, type Output, placeInList } from './columns.ts'
import {
  columnOf,
  equalitiesIn,
  hasDistinctRows,
  keysOf,
  type Pin,
  parentColumns,
  pinsIn,
  pinsOf,
  valuesOf,
} from './conditions.ts'
import { isName } from './lexer.ts'
import type { Select, Table } from './parse.ts'
import { has, syntaxAt } from './tokens.ts'
import { canonical } from './values.ts'

/** Where a result has one column of the primary key. */
interface KeyOutput extends Output {
  column: Column
}

/** How to tell, from a query's parameters and result, which rows of one table it depends on. */
export interface Read {
  table: string
  primaryKey: readonly Pin[] | undefined
  /** The pins of any unique key, the primary one included. */
  uniqueKey?: readonly Pin[] | undefined
  parent?: Pin | undefined
  outputs?: readonly KeyOutput[] | undefined
  /** Each row of the result comes from a row of the table, and with `one`, from a different one. */
  rows: 'one' | 'some' | undefined
  /** MySQL compares text with a number as numbers, so that many rows of a unique column may equal one value. */
  coerces?: boolean
}

/**
 * Finds the tables of which a SELECT reads only some rows. That holds only for a table that nothing else in the query
 * reads, which `isReadOnce` tells.
 */
export function planReads(select: Select, dialect: Dialect, isReadOnce: (table: string) => boolean): Read[] {
  const { items, tables, groups, having, order } = select
  const equalities = equalitiesIn(select.where, dialect)
  const unread = select.unread.flat()
  const isAlone = tables.length === 1
  // An aggregate gives a row even where there is none, and any function may be one.
  const mayAggregate = groups.length > 0 || having.length > 0 || [...items, order].some((each) => has(each, '('))

  return tables.flatMap((table, at): Read | Read[] => {
    const { name, alias, relation, derived } = table
    // An alias that differs from this one only in case may be among what was passed over.
    if (unread.some((token, place) => token.text === alias && isName(token) && syntaxAt(unread, place + 1) !== '.'))
      return []
    if (derived) {
      // A row of the result shows that the derived table had one, unless an outer join or an aggregate made it.
      const isKept = !mayAggregate && at === 0 && !has(unread, 'right') && !has(unread, 'full')
      return planReads(derived, dialect, isReadOnce).map((read) => ({
        ...read,
        outputs: isKept ? outputsOf(table, read.outputs ?? []) : undefined,
        rows: isKept && read.rows ? 'some' : undefined,
      }))
    }
    if (!relation || equalities.length === 0 || !hasDistinctRows(relation) || !isReadOnce(name)) return []
    const pins = pinsIn(equalities, relation, alias, isAlone)
    const primaryKey = pinsOf(relation.primaryKey, pins)
    const uniqueKey = primaryKey ?? relation.uniqueKeys.map((key) => pinsOf(key, pins)).find(Boolean)
    const parent = parentColumns(relation)
      .map((column) => pins.get(column.name))
      .find(Boolean)
    if (!uniqueKey && !parent) return []
    const key = relation.primaryKey.map((each) => ({ name: each, column: columnOf(relation, each) }))
    const outputs = uniqueKey && outputsOf(table, key)
    const rows = mayAggregate ? undefined : isAlone ? 'one' : 'some'
    return { table: name, primaryKey, uniqueKey, parent, outputs, rows, coerces: dialect === 'mysql' }
  })
}

/** Where a table's SELECT lists the columns of a key, given the names that they have in that table. */
function outputsOf(table: Table, key: readonly { name: string; column: Column | undefined }[]): Read['outputs'] {
  const outputs = key.map(({ name, column }) => {
    const output = placeInList({ table, name: name.toLowerCase() })
    return column && output && { column, ...output }
  })
  return outputs.length > 0 && outputs.every((output) => output !== undefined) ? outputs : undefined
}

/** The most rows that can meet these pins of a unique key. */
function mostRows(pins: readonly Pin[], params: unknown, coerces: boolean): number | undefined {
  let most = 1
  for (const pin of pins) {
    const values = valuesOf(pin, params)
    const needsText = coerces && pin.column.type !== 'integer'
    const isOneValue = (value: unknown): boolean =>
      needsText ? typeof value === 'string' : value !== undefined && !Array.isArray(value)
    if (!values?.every(isOneValue)) return undefined
    most *= values.length === 1 ? 1 : new Set(values).size
  }
  return most <= MAX_ROWS ? most : undefined
}

/** Undefined unless every row that was asked for was found: an INSERT clears no row's tag. */
function rowTags(read: Read, params: unknown, result: Result): string[] | undefined {
  const { table, primaryKey, uniqueKey, outputs } = read
  const { length } = result.rows
  if (length === 0) return undefined
  const keys = primaryKey && read.rows && keysOf(primaryKey, params)
  if (keys && (keys.length === 1 || (read.rows === 'one' && keys.length === length)))
    return keys.map((key) => rowTag(table, key))

  const most = uniqueKey && outputs && mostRows(uniqueKey, params, read.coerces === true)
  if (!most || !outputs || length < most) return undefined
  const tags = new Set<string>()
  const cells = outputs.map((output) => cellsOf(output, result))
  for (let row = 0; row < length; row++) {
    const key = outputs.map(({ column }, at) => canonical(column.type, cells[at]?.[row]))
    if (!key.every((text) => text !== undefined)) return undefined
    tags.add(rowTag(table, key))
  }
  return tags.size === most ? [...tags] : undefined
}

/** Undefined if the query depends on the whole table. */
export function tagsOfRead(read: Read, params: unknown, result: Result | undefined): string[] | undefined {
  const { table, parent } = read
  const rows = result && rowTags(read, params, result)
  if (rows || !parent) return rows
  return keysOf([parent], params)?.map(([value]) => parentTag(table, parent.column.name, value))
}
