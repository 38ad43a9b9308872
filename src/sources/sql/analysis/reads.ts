import type { Column } from '../catalog/types.ts'
import { MAX_ROWS, parentTag, rowTag } from '../tags.ts'
import type { Result } from '../types.ts'
import { keysOf, type Pin, valuesOf } from './conditions.ts'
import { canonical } from './values.ts'

/** Where a result has one column of the primary key. */
export interface Output {
  column: Column
  /** As it was written. */
  name: string
  /** Its place in the select list, or -1. */
  place: number
}

/** How to tell, from a query's parameters and result, which rows of one table it depends on. */
export interface Read {
  table: string
  primaryKey: readonly Pin[] | undefined
  /** The pins of any unique key, the primary one included. */
  uniqueKey?: readonly Pin[] | undefined
  parent?: Pin | undefined
  outputs?: readonly Output[] | undefined
  /** Each row of the result comes from a row of the table, and with `one`, from a different one. */
  rows: 'one' | 'some' | undefined
  /** MySQL compares text with a number as numbers, so that many rows of a unique column may equal one value. */
  coerces?: boolean
}

function cell(row: unknown, { name, place }: Output, { columns }: Result): unknown {
  if (typeof row !== 'object' || row === null) return undefined
  const lower = name.toLowerCase()
  if (Array.isArray(row))
    return row[place >= 0 ? place : (columns?.findIndex((each) => each.toLowerCase() === lower) ?? -1)]
  const key = name in row ? name : Object.keys(row).find((each) => each.toLowerCase() === lower)
  return key === undefined ? undefined : (row as Record<string, unknown>)[key]
}

/** The most rows that can meet these pins of a unique key. */
function mostRows(pins: readonly Pin[], params: unknown, coerces: boolean): number | undefined {
  let most = 1
  for (const pin of pins) {
    const values = valuesOf(pin, params)
    const needsText = coerces && pin.column.type !== 'integer'
    if (
      !values ||
      values.some((value) => value === undefined || Array.isArray(value) || (needsText && typeof value !== 'string'))
    )
      return undefined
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
  for (const row of result.rows) {
    const key = outputs.map((output) => canonical(output.column.type, cell(row, output, result)))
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
