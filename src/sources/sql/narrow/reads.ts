import { cellsOf, type Output } from '../analysis/columns.ts'
import { type Values, valuesOf } from '../analysis/conditions.ts'
import type { Column } from '../catalog/types.ts'
import type { Result } from '../types.ts'
import { type Movement, narrowTag, spellAll, valuePrefix } from './tags.ts'

/** Where to find a column's values: in the query, or else in its result. */
interface ColumnValues {
  column: Column
  pin?: Values | undefined
  output?: Output | undefined
}

/** A row of the table matters only if this column has one of these values. */
export interface Filter extends ColumnValues {
  isUnique: boolean
  isForeignKey: boolean
  /** The result tells the value only if it has a row. */
  needsRow?: boolean
}

/** How to tell, from a query's parameters and result, which writes to one of its tables can change that result. */
export interface NarrowRead {
  table: string
  /** The tag of the whole table, which is among those that the narrow ones replace. */
  tableTag: string
  /** The primary keys of the rows that it shows. */
  key: ColumnValues | undefined
  /** Whether each row of the result has a row of the table, or else the column that is NULL where it has none. */
  presence: boolean | Output
  filters: readonly Filter[]
  /** A foreign key shows that a new row cannot match. */
  isReferenced: boolean
  /** Removing a row that is not shown may change the result, as under OFFSET. */
  hasHiddenRows: boolean
  /** The columns that decide which rows are shown, and all that are used. Undefined stands for every column. */
  decidingColumns: readonly { name: string; tag: string }[] | undefined
  usedColumns: readonly { name: string; tag: string }[] | undefined
}

/** Past this many values, a read that knows its rows takes one tag for any deletion in place of one for each value. */
const MAX_VALUES_BESIDE_KEYS = 4

interface Applied {
  filter: Filter
  values: string[]
  /** Those that a new row could have. In a unique column, a value that a shown row has is taken. */
  vacant: string[]
}

function apply(
  filter: Filter,
  { presence }: NarrowRead,
  params: unknown,
  result: Result | undefined,
): Applied | undefined {
  const cells = filter.output && result && cellsOf(filter.output, result)
  const given = filter.pin ? valuesOf(filter.pin, params) : cells
  const values = spellAll(filter.column, given)
  if (!given || !values || (filter.needsRow && values.length === 0)) return undefined
  if (!filter.isUnique || !result || presence === false) return { filter, values, vacant: values }

  const keys = presence === true ? undefined : cellsOf(presence, result)
  const isPresent = (at: number): boolean => at < result.rows.length && (!keys || (keys[at] ?? null) !== null)
  if (given.length === 1 && result.rows.some((_row, at) => isPresent(at))) return { filter, values, vacant: [] }
  const taken = new Set(cells?.filter((_cell, at) => isPresent(at)).map(String))
  const missing = given.filter((value) => !taken.has(String(value)))
  return { filter, values, vacant: spellAll(filter.column, missing) ?? values }
}

export function narrowTagsOfRead(read: NarrowRead, params: unknown, result: Result | undefined): string[] {
  const { table, key, isReferenced } = read
  let applied: Applied | undefined
  for (const filter of read.filters) applied ??= apply(filter, read, params, result)
  const pinned = key?.pin && spellAll(key.column, valuesOf(key.pin, params))
  const keys = pinned ?? (key?.output && result && spellAll(key.column, cellsOf(key.output, result)))

  const tags: string[] = []
  const addMovement = (movement: Movement, values: readonly string[] | undefined): void => {
    if (!applied || !values) return void tags.push(narrowTag(table, movement))
    const prefix = valuePrefix(table, movement, applied.filter.column.name, applied.filter.isForeignKey)
    for (const value of values) tags.push(prefix + value)
  }
  const few = keys && (applied?.values.length ?? 0) > MAX_VALUES_BESIDE_KEYS ? undefined : applied?.values
  if (isReferenced) tags.push(narrowTag(table, 'unchecked'))
  else addMovement('in', applied?.vacant)
  if (keys) {
    const prefix = narrowTag(table, 'row:')
    for (const each of keys) tags.push(prefix + each)
    addMovement('was', few)
  }
  if (!keys || (read.hasHiddenRows && !pinned)) addMovement('out', few)

  const columns = keys ? read.decidingColumns : read.usedColumns
  // An UPDATE of the filter's column is seen by the values that it gives and takes.
  const seen = isReferenced || !few ? undefined : applied?.filter.column.name
  // No row matters but those that the query names, and any write to one of them is seen by its key.
  const isFound = keys && applied?.filter.pin && applied.filter.isUnique && applied.vacant.length === 0
  if (seen !== undefined && (pinned ? seen === key?.column.name : isFound)) return tags
  if (!columns) tags.push(narrowTag(table, 'set'))
  else for (const { name, tag } of columns) if (name !== seen) tags.push(tag)
  return tags
}
