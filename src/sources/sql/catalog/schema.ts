import { type Awaitable, when } from '../../../support/awaitable.ts'
import type { Ask, Row } from '../types.ts'
import type { Code, Column, Relation, Trigger } from './types.ts'

export interface ForeignKey {
  columns: string[]
  parent: string
  /** Empty for the parent's primary key. */
  referenced: string[]
  onDelete: boolean
  onUpdate: boolean
  /** False if rows from before it was added may break it. */
  isValid: boolean
}

/** One relation as its database describes it, before those that share a name are merged. */
export interface Definition extends Pick<Relation, 'kind' | 'replacesRows' | 'isTransactional'> {
  name: string
  columns: Column[]
  primaryKey: string[]
  uniqueKeys: string[][]
  references: ForeignKey[]
  parents: Definition[]
  onRead: Code[]
  onWrite: Trigger[]
}

export interface Schema {
  definitions: Definition[]
  routines: [name: string, code: Code][]
  types?: [name: string, values: string][]
  schemas: string[]
  checksKeys?: boolean
}

export const ROW_EVENTS: Trigger['on'] = ['insert', 'update', 'delete']

/** Stands for code that writes nothing but may read anything, as does any query of a table that the catalog lacks. */
export const READS_ANYTHING = 'SELECT * FROM pagekeep.pagekeep_unknown_table'

export function define(name: string, kind: Relation['kind']): Definition {
  return {
    name: name.toLowerCase(),
    kind,
    columns: [],
    primaryKey: [],
    uniqueKeys: [],
    references: [],
    parents: [],
    onRead: [],
    onWrite: [],
    replacesRows: false,
    isTransactional: true,
  }
}

/** Each value is text, and NULL is the empty text. */
export type TextRow<Field extends string> = Record<Field, string>

/** A statement, with the expression for each field of its rows. */
export interface Query<Field extends string> {
  sql: string
  fields: Field[]
}

export function select<Field extends string>(expressions: Record<Field, string>, rest: string): Query<Field> {
  const fields = Object.keys(expressions) as Field[]
  return { fields, sql: `SELECT ${fields.map((field) => `${expressions[field]} AS ${field}`).join(', ')} ${rest}` }
}

export type Answers<Queries> = {
  [Name in keyof Queries]: Queries[Name] extends Query<infer Field> | ((some: never) => Query<infer Field>)
    ? TextRow<Field>[]
    : never
}

/** Runs all the queries in one call. Fields go by position, since a driver may rename them. */
export function askAll<Queries extends Record<string, Query<string>>>(
  ask: Ask,
  queries: Queries,
): Awaitable<Answers<Queries>> {
  const entries = Object.entries(queries)
  return when(ask(entries.map(([, { sql }]) => sql)), (results) => {
    const answers = entries.map(([name, { fields }], at) => [name, results[at]?.map((row) => asText(row, fields))])
    return Object.fromEntries(answers) as Answers<Queries>
  })
}

function asText(row: Row | unknown[], fields: readonly string[]): TextRow<string> {
  const values = Object.values(row)
  const text: TextRow<string> = {}
  fields.forEach((field, at) => {
    text[field] = String(values[at] ?? '')
  })
  return text
}

export function groupBy<Item>(items: Iterable<Item>, keyOf: (item: Item) => string): Map<string, [Item, ...Item[]]> {
  const groups = new Map<string, [Item, ...Item[]]>()
  for (const item of items) {
    const key = keyOf(item)
    const group = groups.get(key)
    if (group) group.push(item)
    else groups.set(key, [item])
  }
  return groups
}

/** `rows` has one row for each column of each unique key, in the key's order. A column with no name is an expression. */
export function addKeys(
  definitions: ReadonlyMap<string, Definition>,
  rows: TextRow<'id' | 'keyname' | 'name' | 'isprimary'>[],
): void {
  for (const parts of groupBy(rows, (row) => `${row.id}\0${row.keyname}`).values()) {
    const definition = definitions.get(parts[0].id)
    const key = parts.map((part) => part.name.toLowerCase())
    if (!definition || key.includes('')) continue
    definition.uniqueKeys.push(key)
    if (parts[0].isprimary === '1') definition.primaryKey = key
  }
}

/** `rows` has one row for each column of each foreign key. An action that is not known counts as one that cascades. */
export function addReferences(
  definitions: ReadonlyMap<string, Definition>,
  rows: TextRow<'id' | 'keyname' | 'name' | 'parent' | 'referenced' | 'ondelete' | 'onupdate'>[],
  isValid: (key: string) => boolean = () => true,
): void {
  const changesRows = (action: string): boolean => action !== 'RESTRICT' && action !== 'NO ACTION'
  for (const parts of groupBy(rows, (row) => `${row.id}\0${row.keyname}`).values()) {
    const [{ id, keyname, parent, ondelete, onupdate }] = parts
    definitions.get(id)?.references.push({
      columns: parts.map((part) => part.name.toLowerCase()),
      parent: parent.toLowerCase(),
      referenced: parts.map((part) => part.referenced.toLowerCase()).filter(Boolean),
      onDelete: changesRows(ondelete),
      onUpdate: changesRows(onupdate),
      isValid: isValid(keyname),
    })
  }
}
