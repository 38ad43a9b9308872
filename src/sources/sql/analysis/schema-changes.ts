import { isDeepStrictEqual } from 'node:util'
import type { Catalog, Relation } from '../catalog/types.ts'
import { EVERY_TABLE, wholeTable } from '../tags.ts'
import type { Dialect } from '../types.ts'
import { changesOf } from './changes.ts'
import { EVERY_OPERATION } from './targets.ts'

const NO_KEYS = { columns: [], primaryKey: [], uniqueKeys: [], foreignKeys: [], references: [] }

/** The tables that any write to this one may change, itself included. Undefined stands for every table. */
function tablesWrittenWith(table: string, dialect: Dialect, catalog: Catalog): string[] | undefined {
  const changes = changesOf([{ table, operations: [...EVERY_OPERATION, 'truncate'] }], { dialect, catalog })
  return changes?.map((change) => change.table)
}

/** The tags to invalidate when any row of this table may have changed, with all that follows from that. */
export function writesTo(table: string, dialect: Dialect, catalog: Catalog): string[] {
  return [...new Set(tablesWrittenWith(table, dialect, catalog)?.flatMap(wholeTable) ?? [EVERY_TABLE])]
}

/** A catalog that knows nothing of these tables' columns and keys, so that they are read and written whole. */
export function withoutKeysOf(tables: readonly string[], catalog: Catalog): Catalog {
  const relations = new Map(catalog.relations)
  for (const table of tables) {
    const relation = relations.get(table)
    if (relation) relations.set(table, { ...relation, ...NO_KEYS })
  }
  return { ...catalog, relations, fingerprint: '' }
}

/** What reading or writing a relation sets off. */
const behaviourOf = (relation: Relation): object => ({ ...relation, ...NO_KEYS })

/**
 * The tables whose pages may be wrong because queries were analysed under `before` when `after` held. Undefined stands
 * for every table.
 */
export function tablesMisjudged(before: Catalog, after: Catalog, dialect: Dialect): string[] | undefined {
  if (!isDeepStrictEqual([before.routines, before.types], [after.routines, after.types])) return undefined
  const tables: string[] = []
  // A table that is new counted as any table, in reads and in writes.
  for (const [name, old] of before.relations) {
    const current = after.relations.get(name)
    if (isDeepStrictEqual(old, current)) continue
    const isAlike = !current || isDeepStrictEqual(behaviourOf(old), behaviourOf(current))
    const reached = isAlike ? [name] : tablesWrittenWith(name, dialect, after)
    if (!reached) return undefined
    tables.push(...reached)
  }
  return tables
}
