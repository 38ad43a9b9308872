import { fnv1a } from '../../../support/bytes.ts'
import { canonical } from '../analysis/values.ts'
import type { Column, Relation } from '../catalog/types.ts'
import { MAX_ROWS, sqlTags } from '../tags.ts'

/*
 * Narrow tags say which writes can change a result: those to the rows that it shows, and those that can change which rows
 * those are. They are part of the stored format, since processes that share a store must spell them alike.
 *
 *   row:7            an UPDATE or DELETE that names this primary key
 *   was:post_id:7    an UPDATE or DELETE that names no primary key, of a row that had this value
 *   in:post_id:7     an INSERT or UPDATE that gives a row this value
 *   out:post_id:7    a DELETE or UPDATE that takes this value from a row
 *   set:title        an UPDATE of this column
 *   unchecked        an INSERT on a connection that may not check foreign keys
 *
 * Alone, `was`, `in`, `out` and `set` stand for any such write, though `in` only for an INSERT and `out` only for a DELETE.
 * A column that is no foreign key has `~:` before its name, so that a writer who knows only those can reach all the rest.
 */

export type Movement = 'was' | 'in' | 'out'

/** Only this many of a table's columns have tags for their values, since each write marks them all. */
const MAX_COLUMNS = 32
const PLAIN_TEXT = /^[ -~]{0,200}$/

export const narrowTag = (table: string, rest: string): string => `${sqlTags.narrow(table)}:${rest}`

export const setTag = (table: string, column: string): string => narrowTag(table, `set:${encodeURIComponent(column)}`)

/** What the tags of one column's values begin with. A value from `spellAll`, or `*`, completes it. */
export function valuePrefix(table: string, movement: Movement, column: string, isForeignKey: boolean): string {
  return narrowTag(table, `${movement}:${isForeignKey ? '' : '~:'}${encodeURIComponent(column)}:`)
}

/** How two values of a column are told to be unequal. */
export const comparisonOf = (column: Column): Column['type'] => column.comparesAs ?? column.type

export function taggedColumns({ columns }: Relation): Column[] {
  return columns.filter((column) => comparisonOf(column) !== 'other').slice(0, MAX_COLUMNS)
}

/**
 * A digest that is the same for any two texts that a collation may take as equal. Collations can ignore case, spaces,
 * punctuation and leading zeros, and a few old ones take J for I and V for U or W.
 */
export function digestOfText(text: string): string {
  const folded = text
    .toLowerCase()
    .replace(/[^a-z1-9]+/g, '')
    .replaceAll('j', 'i')
    .replace(/[vw]/g, 'u')
  return `~${(fnv1a(folded) >>> 8).toString(36)}`
}

/** A value as it stands in a tag. Undefined if the server may take it for a value that is spelled otherwise. */
function spell(column: Column, value: unknown): string | undefined {
  const comparison = comparisonOf(column)
  if (comparison === 'integer') return canonical(comparison, value)
  if (typeof value !== 'string' || value.length > (column.maxLength ?? value.length)) return undefined
  return (comparison === 'uuid' ? canonical(comparison, value) : PLAIN_TEXT.test(value))
    ? digestOfText(value)
    : undefined
}

/** The values as they stand in tags, less NULLs, which equal nothing. Undefined if one has no spelling, or they are many. */
export function spellAll(column: Column, values: readonly unknown[] | undefined): string[] | undefined {
  if (!values) return undefined
  const spelled = new Set<string>()
  // A join repeats each value for many rows.
  for (const value of values.length > 1 ? new Set(values) : values) {
    if (value === null) continue
    const text = spell(column, value)
    if (text === undefined || spelled.add(text).size > MAX_ROWS) return undefined
  }
  return [...spelled]
}

/** The column of a primary key that has only one, if its values have tags. */
export function keyColumnOf(relation: Relation): Column | undefined {
  const [name, ...others] = relation.primaryKey
  return others.length > 0 ? undefined : taggedColumns(relation).find((column) => column.name === name)
}

export function isUnique({ primaryKey, uniqueKeys }: Relation, column: string): boolean {
  return [primaryKey, ...uniqueKeys].some((key) => key.length === 1 && key[0] === column)
}
