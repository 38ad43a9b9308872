import type { Relation } from '../catalog/types.ts'
import { columnOf } from './conditions.ts'
import { followCode, type Scope } from './follow.ts'
import { EVERY_OPERATION, type Target } from './targets.ts'
import { isTemporary } from './temporary.ts'

/** What happens to one table. */
export interface Change {
  table: string
  /** If it is only updated, the columns that may change. */
  columns: readonly string[] | undefined
  /** What its triggers may set in a new row. `*` stands for any column. */
  assigned: readonly string[]
  /** The target that caused it. */
  cause: Target
}

function changedColumns(relation: Relation, named: Target['columns'], assigned: string[]): string[] | undefined {
  // A name that is no column may be another name for one, as SQLite's rowid is.
  if (!named || assigned.includes('*') || named.some((name) => !columnOf(relation, name))) return undefined
  const computed = relation.columns.filter((column) => column.isComputed).map((column) => column.name)
  return [...new Set([...named, ...computed, ...assigned])]
}

/** Follows writes through views, families, triggers and cascades. Undefined stands for every table. */
export function changesOf(targets: readonly Target[], scope: Scope): Change[] | undefined {
  const { catalog } = scope
  const changes: Change[] = []
  const queue = [...targets]
  const seen = new Set<string>()
  const add = (target: Target): void => {
    const id = `${target.table} ${target.operations} ${target.columns}`
    if (!seen.has(id)) queue.push({ ...target, end: undefined })
    seen.add(id)
  }

  for (const target of queue) {
    const { table } = target
    const relation = catalog.relations.get(table)
    if (!relation) {
      if (target.isGuess || isTemporary(catalog, table)) continue
      return undefined
    }
    let { operations } = target
    const isUpdate = operations.includes('update')
    // An UPDATE may move a row to another partition.
    if (
      (relation.replacesRows && (isUpdate || operations.includes('insert'))) ||
      (isUpdate && relation.family.length > 0)
    )
      operations = EVERY_OPERATION
    const triggers = relation.onWrite.filter(({ on }) => on.some((operation) => operations.includes(operation)))
    const code = triggers.flatMap((trigger) => followCode(trigger.code, scope))
    if (code.some((each) => each.writesAnything)) return undefined
    // SQLite applies a statement's OR REPLACE to the statements of its triggers too.
    const replaces = scope.dialect === 'sqlite' && target.operations === EVERY_OPERATION
    for (const each of code.flatMap((one) => one.targets))
      add(replaces ? { ...each, operations: EVERY_OPERATION } : each)
    const assigned = code.flatMap((each) => each.assigned)
    const columns = isUpdate ? changedColumns(relation, target.columns, assigned) : undefined
    changes.push({ table, columns: operations.length === 1 ? columns : undefined, assigned, cause: target })

    for (const { table: child, referenced, onDelete, onUpdate } of relation.cascades) {
      // SET NULL makes an UPDATE of a DELETE.
      if (onDelete && operations.includes('delete')) add({ table: child, operations: ['delete', 'update'] })
      if (
        onUpdate &&
        isUpdate &&
        (!columns || referenced.length === 0 || referenced.some((name) => columns.includes(name)))
      )
        add({ table: child, operations: ['update'] })
    }
    for (const member of relation.family) add({ table: member, operations, columns: target.columns })
    if (relation.kind !== 'view') continue
    for (const definition of relation.onRead) {
      const [own] = followCode(definition, scope)
      if (!own || own.readsAnything) return undefined
      for (const base of own.tables.keys()) add({ table: base, operations })
    }
  }
  return changes
}
