import { type Awaitable, when } from '../../../support/awaitable.ts'
import { lex } from '../analysis/lexer.ts'
import type { Ask } from '../types.ts'
import {
  type Answers,
  addKeys,
  addReferences,
  askAll,
  type Definition,
  define,
  groupBy,
  READS_ANYTHING,
  ROW_EVENTS,
  type Schema,
  select,
} from './schema.ts'
import type { Column, Trigger } from './types.ts'

/** The modules that keep their rows in tables named after them, or in a table that their arguments name. */
const KNOWN_MODULE = /^(fts[345]|fts4aux|fts5vocab|rtree|rtree_i32|geopoly|vec0)$/

const quote = (text: string, mark: string): string => mark + text.replaceAll(mark, mark + mark) + mark

function queriesFor(schemas: readonly string[]) {
  const objects = schemas.map(
    (name) => `SELECT ${quote(name, "'")} AS db, type, name, tbl_name, sql FROM ${quote(name, '"')}.sqlite_master`,
  )
  const all = `(${objects.join(' UNION ALL ')}) m`
  const id = "hex(m.db) || '.' || m.name"
  // Asking for the columns of a broken view, or of a virtual table whose module is missing, is an error.
  const isTable = "m.type = 'table' AND m.sql NOT LIKE 'CREATE VIRTUAL %'"
  return {
    objects: select({ id, type: 'm.type', name: 'm.tbl_name', code: 'm.sql' }, `FROM ${all} WHERE m.type <> 'index'`),
    columns: select(
      { id, name: 'c.name', type: 'c.type', pk: 'c.pk', hidden: 'c.hidden' },
      // An INSERT without a column list skips generated columns.
      `FROM ${all} CROSS JOIN pragma_table_xinfo(m.name, m.db) c WHERE ${isTable} ORDER BY c.hidden > 0, c.cid`,
    ),
    keys: select(
      { id, keyname: 'i.name', name: 'c.name', isprimary: "'0'" },
      `FROM ${all} CROSS JOIN pragma_index_list(m.name, m.db) i CROSS JOIN pragma_index_info(i.name, m.db) c
        WHERE ${isTable} AND i."unique" AND NOT i.partial ORDER BY c.seqno`,
    ),
    references: select(
      {
        id,
        keyname: 'f.id',
        name: 'f."from"',
        parent: 'f."table"',
        referenced: 'f."to"',
        ondelete: 'f.on_delete',
        onupdate: 'f.on_update',
      },
      `FROM ${all} CROSS JOIN pragma_foreign_key_list(m.name, m.db) f WHERE ${isTable} ORDER BY f.seq`,
    ),
  }
}

type Rows = Answers<ReturnType<typeof queriesFor>>

function triggerOf(code: string): Trigger {
  const tokens = lex(code, 'sqlite')?.tokens ?? []
  const event = tokens.find(({ syntax }) => ROW_EVENTS.some((each) => each === syntax))?.syntax
  // The event is left out of the code, where it would read as a statement.
  const start = tokens.find(({ syntax }) => syntax === 'on')?.start
  return { on: ROW_EVENTS.filter((each) => event === undefined || each === event), code: code.slice(start) }
}

function columnOf({ name, type: declared, hidden }: Rows['columns'][number], isExact: boolean): Column {
  const kind = /char|clob|text/i.test(declared) ? 'text' : /^uuid$/i.test(declared) ? 'uuid' : undefined
  const column = { name: name.toLowerCase(), isComputed: hidden !== '0' }
  if (/int/i.test(declared)) return { ...column, type: 'integer' }
  return { ...column, type: isExact && kind === 'text' ? 'text' : 'other', comparesAs: kind }
}

function describeTable(definition: Definition, code: string, rows: Rows['columns']): void {
  const words = /collate|conflict/i.test(code) ? lex(code, 'sqlite')?.tokens.map(({ syntax }) => syntax) : []
  // No pragma gives a column's collation, so one that is named anywhere counts for the whole table.
  const isExact = words?.every((word, at) => word !== 'collate' || words[at + 1] === 'binary')
  definition.replacesRows = words?.some((word, at) => word === 'conflict' && words[at + 1] === 'replace') ?? true
  definition.columns = rows.map((row) => columnOf(row, isExact === true))
  const key = rows.filter(({ pk }) => pk !== '0').sort((one, other) => Number(one.pk) - Number(other.pk))
  definition.primaryKey = key.map(({ name }) => name.toLowerCase())
  if (key.length > 0) definition.uniqueKeys.push(definition.primaryKey)
}

function describeVirtual(definition: Definition, code: string, byName: ReadonlyMap<string, Definition[]>): void {
  const tokens = lex(code, 'sqlite')?.tokens ?? []
  const using = tokens.findIndex(({ syntax }) => syntax === 'using')
  const [module = '', ...names] = tokens.slice(using + 1).map(({ raw }) => raw.toLowerCase())
  definition.kind = 'other'
  if (!KNOWN_MODULE.test(module)) {
    definition.onRead.push(READS_ANYTHING)
    definition.isTransactional = false
  }
  for (const name of names) if (byName.has(name)) definition.onRead.push(`SELECT * FROM ${quote(name, '"')}`)
  for (const suffix of 'config content data docsize idx node parent rowid segdir segments stat'.split(' '))
    for (const shadow of byName.get(`${definition.name}_${suffix}`) ?? []) shadow.parents.push(definition)
}

function schemaOf(rows: Rows, schemas: string[], checksKeys: boolean): Schema {
  // SQLite changes its own tables, such as sqlite_sequence, with no statement that names them.
  const relations = rows.objects.filter(({ type, name }) => type !== 'trigger' && !name.startsWith('sqlite_'))
  const definitions = new Map(
    relations.map(({ id, type, name }) => [id, define(name, type === 'view' ? 'view' : 'table')]),
  )
  const byName = groupBy(definitions.values(), ({ name }) => name)
  const columns = groupBy(rows.columns, ({ id }) => id)
  for (const { id, type, code } of relations) {
    const definition = definitions.get(id) as Definition
    if (type === 'view') definition.onRead.push(code)
    else if (/^CREATE VIRTUAL /i.test(code)) describeVirtual(definition, code, byName)
    else describeTable(definition, code, columns.get(id) ?? [])
  }
  // A temporary trigger may be on a table of any schema.
  for (const { type, name, code } of rows.objects)
    if (type === 'trigger') byName.get(name.toLowerCase())?.[0].onWrite.push(triggerOf(code))
  addKeys(definitions, rows.keys)
  addReferences(definitions, rows.references, () => checksKeys)
  return { definitions: [...definitions.values()], routines: [], schemas, checksKeys }
}

/** Reads the main, temporary and attached schemas. */
export function readSqlite(ask: Ask): Awaitable<Schema> {
  return when(
    askAll(ask, {
      schemas: select({ name: 'name', checks: 'foreign_keys' }, 'FROM pragma_database_list, pragma_foreign_keys'),
    }),
    (answers) => {
      const schemas = answers.schemas.map(({ name }) => name)
      return when(askAll(ask, queriesFor(schemas)), (rows) =>
        schemaOf(rows, schemas, answers.schemas[0]?.checks === '1'),
      )
    },
  )
}
