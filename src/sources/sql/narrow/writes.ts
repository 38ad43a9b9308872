import { type Pin, valuesOf } from '../analysis/conditions.ts'
import type { Operation } from '../analysis/targets.ts'
import { resolve, type Value } from '../analysis/values.ts'
import type { Column, Relation } from '../catalog/types.ts'
import {
  comparisonOf,
  isUnique,
  keyColumnOf,
  type Movement,
  narrowTag,
  setTag,
  spellAll,
  taggedColumns,
  valuePrefix,
} from './tags.ts'

/** What one statement does to the rows of one table, as far as its text tells. */
export interface RowChange {
  relation: Relation
  operation: Operation
  /** By column, the values that the rows had. */
  before: ReadonlyMap<string, Pin>
  /** By column, the values that the rows are given. */
  after: ReadonlyMap<string, readonly Value[]>
}

/** The server may put a number of its own in place of a key's NULL or 0, and 0 or empty text in place of another NULL. */
function asStored(relation: Relation, column: Column, value: unknown): unknown {
  const isKey = isUnique(relation, column.name) || relation.primaryKey.includes(column.name)
  if (value !== null && value !== 0 && value !== '0' && value !== 0n) return value
  return isKey ? undefined : (value ?? (comparisonOf(column) === 'integer' ? 0 : ''))
}

/** `columns` are those that an UPDATE may change. */
export function narrowTagsOfWrite(
  table: string,
  { relation, operation, before, after }: RowChange,
  columns: readonly string[],
  params: unknown,
): string[] {
  const tags: string[] = []
  const tagged = taggedColumns(relation)
  const had = (column: Column): string[] | undefined => {
    const pin = before.get(column.name)
    return spellAll(column, pin && valuesOf(pin, params))
  }
  const given = (column: Column): string[] | undefined =>
    spellAll(
      column,
      after.get(column.name)?.map((value) => asStored(relation, column, resolve(value, params))),
    )
  const add = (movement: Movement, among: readonly Column[], valuesIn: typeof had): void => {
    for (const column of among) {
      const prefix = valuePrefix(table, movement, column.name, relation.foreignKeys.includes(column.name))
      for (const value of valuesIn(column) ?? ['*']) tags.push(prefix + value)
    }
  }

  if (operation === 'insert') {
    add('in', tagged, given)
    return [narrowTag(table, 'in'), ...tags]
  }
  if (operation === 'update') {
    const changed = tagged.filter(({ name }) => columns.includes(name))
    tags.push(narrowTag(table, 'set'), ...columns.map((column) => setTag(table, column)))
    add('in', changed, given)
    add('out', changed, had)
  } else {
    tags.push(narrowTag(table, 'out'))
    add('out', tagged, had)
  }
  const key = keyColumnOf(relation)
  const keys = key && had(key)
  if (keys) return [...tags, ...keys.map((each) => narrowTag(table, `row:${each}`))]
  // Without a key column, no read knows this table's rows.
  if (key) add('was', tagged, had)
  return [...tags, narrowTag(table, 'was')]
}
