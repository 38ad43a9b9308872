import { valuesOf } from '../analysis/conditions.ts'
import { resolve } from '../analysis/values.ts'
import type { Write } from '../analysis/writes.ts'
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

/** The server may put a number of its own in place of a key's NULL or 0, and 0 or empty text in place of another NULL. */
function asStored(relation: Relation, column: Column, value: unknown): unknown {
  const isKey = isUnique(relation, column.name) || relation.primaryKey.includes(column.name)
  if (value !== null && value !== 0 && value !== '0' && value !== 0n) return value
  return isKey ? undefined : (value ?? (comparisonOf(column) === 'integer' ? 0 : ''))
}

/** `checksKeys` is false if the connection may have foreign keys turned off. */
export function narrowTagsOfWrite(
  { table, columns = [], rows }: Write,
  params: unknown,
  checksKeys: boolean,
): string[] {
  if (!rows) return [narrowTag(table, '*')]
  const { relation, operation, before, after } = rows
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
    if (!checksKeys) tags.push(narrowTag(table, 'unchecked'))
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
