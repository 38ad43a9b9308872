import { SourceTags } from '../../model/source-tags.ts'

/* Tables go by their bare names in lower case. Two that share a name invalidate each other's pages, which errs to a miss. */

export const sqlTags = new SourceTags('sql')
export const ANY_TABLE = sqlTags.any
export const EVERY_TABLE = sqlTags.every
/** Past this many rows of one table, the table stands for them. */
export const MAX_ROWS = 100

export const tableTag = (table: string): string => sqlTags.collection(table.toLowerCase())

/** `key` has the canonical text of each column of the primary key, in the key's order. */
export const rowTag = (table: string, key: readonly string[]): string => sqlTags.record(table.toLowerCase(), key)

/** With no `value`, the namespace of all that column's values. */
export function parentTag(table: string, column: string, value: string | undefined): string {
  return sqlTags.byField(table.toLowerCase(), column.toLowerCase(), value)
}

/** The tags to invalidate when any row of a table may have changed. */
export function wholeTable(table: string): string[] {
  return [tableTag(table), `${tableTag(table)}:*`]
}

/** The tags to invalidate when these rows were updated or deleted. Their parents are not known. */
export function changedRows(table: string, keys: readonly (readonly string[])[]): string[] {
  return [tableTag(table), `${tableTag(table)}:by:*`, ...keys.map((key) => rowTag(table, key))]
}
