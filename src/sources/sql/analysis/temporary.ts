import { LRUCache } from 'lru-cache'
import { shared } from '../../../support/shared.ts'
import type { Catalog } from '../catalog/types.ts'

const MAX_NAMES = 1000

/** No catalog lists temporary tables, and a write to one that has been forgotten counts as a write to every table. */
const names = shared('sql.temporaryNames', () => new WeakMap<Catalog, LRUCache<string, true>>())

export function noteTemporary(catalog: Catalog, table: string): void {
  names.set(catalog, (names.get(catalog) ?? new LRUCache<string, true>({ max: MAX_NAMES })).set(table, true))
}

export function isTemporary(catalog: Catalog, table: string): boolean {
  return !catalog.relations.has(table) && names.get(catalog)?.get(table) === true
}
