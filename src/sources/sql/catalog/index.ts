import { createHash } from 'node:crypto'
import { type Awaitable, when } from '../../../support/awaitable.ts'
import type { Ask, Dialect } from '../types.ts'
import { readMysql } from './mysql.ts'
import { readPostgres } from './postgres.ts'
import { type Definition, groupBy, type Schema } from './schema.ts'
import { readSqlite } from './sqlite.ts'
import type { Cascade, Catalog, Column, Relation } from './types.ts'

/** Without repeats, and in an order that does not depend on the server's. */
function distinct<Item>(items: readonly Item[]): Item[] {
  if (items.length < 2) return [...items]
  return sorted(new Map(items.map((item) => [JSON.stringify([item]), item]))).map(([, item]) => item)
}

function sorted<Value>(map: ReadonlyMap<string, Value>): [string, Value][] {
  return [...map].sort(([one], [other]) => (one < other ? -1 : 1))
}

/** The items that every list has. */
function shared<Item>([first = [], ...others]: readonly Item[][]): Item[] {
  return distinct(first).filter((item) =>
    others.every((list) => list.some((each) => JSON.stringify(each) === JSON.stringify(item))),
  )
}

/** Pairs each relation's name with those of its ancestors and descendants. */
function kinship(definitions: readonly Definition[]): [string, string][] {
  const pairs: [string, string][] = []
  for (const { name, parents } of definitions) {
    const ancestors = new Set(parents)
    for (const ancestor of ancestors) {
      for (const parent of ancestor.parents) ancestors.add(parent)
      pairs.push([name, ancestor.name], [ancestor.name, name])
    }
  }
  return pairs
}

function validReferences({ references }: Definition): Relation['references'][number][] {
  return references.flatMap(({ columns: [column, ...others], parent, referenced: [referenced, ...rest], isValid }) =>
    isValid && column && referenced && others.length + rest.length === 0 ? { column, parent, referenced } : [],
  )
}

const essenceOf = ({ name, type, isComputed }: Column): unknown[] => [name, type, isComputed]

/** Tables that share a name may differ in the length or kind of a text column, and keep their keys. */
function mergeColumn(column: Column, group: readonly Definition[], at: number): Column {
  if (group.length === 1) return column
  const twins = group.flatMap(({ columns }) => columns[at] ?? [])
  const lengths = twins.flatMap(({ maxLength }) => maxLength ?? [])
  const comparesAs = twins.every((twin) => twin.comparesAs === column.comparesAs) ? column.comparesAs : undefined
  return { ...column, comparesAs, maxLength: lengths.length > 0 ? Math.min(...lengths) : undefined }
}

function merge(group: [Definition, ...Definition[]], cascades: Cascade[], family: string[]): Relation {
  const [first] = group
  const kinds = group.map(({ kind }) => kind)
  const names = new Set(first.columns.map(({ name }) => name))
  // PostgreSQL lets two columns differ only in case.
  const isCertain =
    names.size === first.columns.length && distinct(group.map(({ columns }) => columns.map(essenceOf))).length === 1
  const isKnown = (key: readonly string[]): boolean => isCertain && key.every((name) => names.has(name))
  const [primaryKey = []] = shared(group.map((each) => [each.primaryKey])).filter(isKnown)
  const foreignKeys = shared(group.map(({ references }) => references.map(({ columns }) => columns)))
  return {
    kind: kinds.includes('view') ? 'view' : kinds.includes('other') ? 'other' : 'table',
    columns: isCertain ? first.columns.map((column, at) => mergeColumn(column, group, at)) : [],
    primaryKey,
    uniqueKeys: shared(group.map(({ uniqueKeys }) => uniqueKeys)).filter(isKnown),
    foreignKeys: foreignKeys.filter((key) => key.length === 1 && isKnown(key)).flat(),
    references: isCertain ? shared(group.map(validReferences)) : [],
    cascades: distinct(cascades),
    family: distinct(family),
    onRead: distinct(group.flatMap(({ onRead }) => onRead)),
    onWrite: distinct(group.flatMap(({ onWrite }) => onWrite)),
    replacesRows: group.some(({ replacesRows }) => replacesRows),
    isTransactional: group.every(({ isTransactional }) => isTransactional),
  }
}

function byName<Value>(pairs: readonly [name: string, value: Value][]): Map<string, Value[]> {
  const groups = sorted(groupBy(pairs, ([name]) => name.toLowerCase()))
  return new Map(groups.map(([name, group]) => [name, distinct(group.map(([, value]) => value))]))
}

/** Merges what shares a name, and links each relation to those that its writes reach. */
function assemble({ definitions, routines: bodies, ...schema }: Schema): Catalog {
  const groups = groupBy(definitions, (each) => each.name)
  const keys = definitions.flatMap(({ name, references }) => references.map((key) => ({ table: name, key })))
  for (const { key } of keys)
    if (key.referenced.length === 0)
      key.referenced = distinct(groups.get(key.parent)?.flatMap((each) => each.primaryKey) ?? [])
  const children = groupBy(keys, ({ key }) => key.parent)
  const families = groupBy(kinship(definitions), ([name]) => name)
  const hash = createHash('sha256')

  const relations = new Map<string, Relation>()
  for (const [name, group] of sorted(groups)) {
    const cascades = (children.get(name) ?? []).flatMap(({ table, key: { referenced, onDelete, onUpdate } }) =>
      onDelete || onUpdate ? { table, referenced, onDelete, onUpdate } : [],
    )
    const relation = merge(group, cascades, families.get(name)?.map(([, member]) => member) ?? [])
    relations.set(name, relation)
    hash.update(JSON.stringify([name, relation]))
  }

  const [routines, types] = [byName(bodies), byName(schema.types ?? [])]
  const { checksKeys = true } = schema
  const schemas = distinct(schema.schemas.map((name) => name.toLowerCase()))
  const fingerprint = hash.update(JSON.stringify([[...routines], [...types], schemas, checksKeys])).digest('base64url')
  return { relations, routines, types, schemas, checksKeys, fingerprint }
}

const READERS = { postgres: readPostgres, mysql: readMysql, sqlite: readSqlite }

/** It answers at once if `ask` does. */
export function readCatalog(dialect: Dialect, ask: Ask): Awaitable<Catalog> {
  return when(READERS[dialect](ask), assemble)
}
