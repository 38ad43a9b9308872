import type { Ask } from '../types.ts'
import { mayHideCode } from './mysql-escapes.ts'
import { type Holds, parseGrants } from './mysql-grants.ts'
import {
  type Answers,
  addKeys,
  addReferences,
  type Definition,
  define,
  groupBy,
  type Query,
  READS_ANYTHING,
  ROW_EVENTS,
  type Schema,
  select,
} from './schema.ts'
import { askInSlices, type Listed, sliced } from './slices.ts'
import type { Code, Column } from './types.ts'

const idOf = (database: string, table: string): string => `CONCAT(HEX(${database}), '.', HEX(${table}))`
const ID = idOf('table_schema', 'table_name')
const from = (view: string, database = 'table_schema'): string =>
  `FROM information_schema.${view} WHERE ${database} NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema')`
const literal = (text: string): string => `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`
/** The session may have set `sql_select_limit`. */
const ALL_ROWS = 'LIMIT 4294967295'
const RELATIONS_PER_SLICE = 25

/** The rows of a view about some relations. MariaDB then opens no others. */
const about =
  (view: string, rest = '', [database, table] = ['table_schema', 'table_name']) =>
  (some: readonly Listed[]): string => {
    const conditions = [...groupBy(some, ({ db }) => db)].map(
      ([db, own]) => `${database} = ${literal(db)} AND ${table} IN (${own.map(({ name }) => literal(name)).join()})`,
    )
    return `FROM information_schema.${view} WHERE (${conditions.join(' OR ')}) ${rest} ${ALL_ROWS}`
  }

const LIST = select({ id: ID, db: 'table_schema', name: 'table_name' }, `${from('tables')} ${ALL_ROWS}`)

/** They have no joins, for which MariaDB would open every table many times. */
const QUERIES = {
  relations: sliced(
    { id: ID, db: 'table_schema', name: 'table_name', kind: 'table_type', engine: 'engine' },
    about('tables'),
  ),
  engines: select({ name: 'engine' }, `FROM information_schema.engines WHERE transactions = 'YES' ${ALL_ROWS}`),
  columns: sliced(
    {
      id: ID,
      name: 'column_name',
      type: 'data_type',
      collated: 'collation_name',
      extra: 'extra',
      size: 'character_maximum_length',
    },
    about('columns', 'ORDER BY ordinal_position'),
  ),
  keys: sliced(
    { id: ID, keyname: 'index_name', name: 'column_name', isprimary: "IF(index_name = 'PRIMARY', '1', '0')" },
    about('statistics', 'AND non_unique = 0 ORDER BY seq_in_index'),
  ),
  references: sliced(
    {
      id: ID,
      keyname: 'constraint_name',
      name: 'column_name',
      parent: 'referenced_table_name',
      referenced: 'referenced_column_name',
    },
    about('key_column_usage', 'AND referenced_table_name IS NOT NULL ORDER BY ordinal_position'),
  ),
  actions: sliced(
    {
      id: idOf('constraint_schema', 'table_name'),
      keyname: 'constraint_name',
      ondelete: 'delete_rule',
      onupdate: 'update_rule',
    },
    about('referential_constraints', '', ['constraint_schema', 'table_name']),
  ),
  views: sliced({ id: ID, code: 'view_definition' }, about('views')),
  triggers: sliced(
    {
      id: idOf('event_object_schema', 'event_object_table'),
      db: 'event_object_schema',
      fires: 'event_manipulation',
      code: 'action_statement',
    },
    about('triggers', '', ['event_object_schema', 'event_object_table']),
  ),
  routines: select(
    { db: 'routine_schema', name: 'routine_name', code: "IF(routine_body = 'SQL', routine_definition, NULL)" },
    `${from('routines', 'routine_schema')} ${ALL_ROWS}`,
  ),
  grants: { sql: 'SHOW GRANTS', fields: ['line'] } as Query<'line'>,
}

type Rows = Answers<typeof QUERIES>

/** A call by a quoted or qualified name, which is how a view's definition spells that of a stored function. */
const STORED_CALL = /`([^`]+)`\(|\.([\w$]+)\s*\(/g

function columnOf({ name, type, collated, extra, size }: Rows['columns'][number]): Column {
  // The other binary collations ignore trailing spaces, and CHAR drops them.
  const isExact = /^varchar$|text$/.test(type) && /_(nopad|0900)_bin$/.test(collated)
  return {
    name: name.toLowerCase(),
    type: /^(tiny|small|medium|big)?int$/.test(type)
      ? 'integer'
      : type === 'uuid'
        ? 'uuid'
        : isExact
          ? 'text'
          : 'other',
    comparesAs: /^(var)?char$/.test(type) ? 'text' : undefined,
    maxLength: Number(size) || undefined,
    isComputed: /on update|(virtual|stored) generated/i.test(extra),
  }
}

/** The body of a trigger or routine, if all that it does can be told from it. */
function bodyOf({ db, code }: { db: string; code: string }, holds: Holds, names: ReadonlySet<string>): Code {
  // It runs with its definer's rights, so it may call functions that this user cannot see.
  if (!code || !['EXECUTE', 'ALTER ROUTINE', 'CREATE ROUTINE'].some((each) => holds(each, db))) return undefined
  return mayHideCode(code, names) ? undefined : code
}

function definitionOf({ db, name, kind, engine }: Rows['relations'][number], rows: Rows, holds: Holds): Definition {
  if (kind === 'VIEW') return define(name, 'view')
  const isMerge = /^mrg_/i.test(engine)
  const isPlain = kind === 'BASE TABLE' && /^(innodb|myisam|aria|memory|rocksdb)$/i.test(engine)
  const definition = define(name, isPlain ? 'table' : 'other')
  definition.isTransactional = rows.engines.some((each) => each.name === engine)
  if (isMerge) definition.onRead.push(READS_ANYTHING)
  if (isMerge || !holds('TRIGGER', db, name)) definition.onWrite.push({ on: ROW_EVENTS, code: undefined })
  return definition
}

/** The functions that visible code calls, but that are themselves hidden from this user. */
function hiddenRoutines({ routines, views, triggers }: Rows, known: ReadonlySet<string>): Schema['routines'] {
  return [...views, ...triggers, ...routines]
    .flatMap(({ code }) => Array.from(code.matchAll(STORED_CALL), ([, quoted, bare]) => quoted ?? bare ?? ''))
    .filter((name) => !known.has(name.toLowerCase()))
    .map((name) => [name, undefined])
}

function schemaOf(rows: Rows): Schema {
  const holds = parseGrants(rows.grants.map(({ line }) => line))
  const relations = rows.relations.filter(({ kind }) => kind !== 'SEQUENCE' && kind !== 'TEMPORARY')
  const definitions = new Map(relations.map((row) => [row.id, definitionOf(row, rows, holds)]))

  // A grant on some columns hides the others, and an INSERT without a column list skips invisible ones.
  const whole = new Set(relations.filter(({ db, name }) => holds('SELECT', db, name)).map(({ id }) => id))
  for (const isInvisible of [false, true])
    for (const row of rows.columns)
      if (whole.has(row.id) && /invisible/i.test(row.extra) === isInvisible)
        definitions.get(row.id)?.columns.push(columnOf(row))

  const actions = new Map(rows.actions.map((row) => [`${row.id}.${row.keyname}`, row]))
  addKeys(definitions, rows.keys)
  addReferences(
    definitions,
    rows.references.map((row) => ({ ondelete: '', onupdate: '', ...actions.get(`${row.id}.${row.keyname}`), ...row })),
  )

  const names = new Set([...rows.relations, ...rows.routines].map(({ name }) => name.toLowerCase()))
  const views = new Map(rows.views.map(({ id, code }) => [id, code]))
  for (const [id, { kind, onRead }] of definitions) if (kind === 'view') onRead.push(views.get(id) || undefined)
  for (const row of rows.triggers) {
    const on = ROW_EVENTS.filter((event) => row.fires.toLowerCase().includes(event))
    definitions.get(row.id)?.onWrite.push({ on, code: bodyOf(row, holds, names) })
  }
  const routines: Schema['routines'] = rows.routines.map((row) => [row.name, bodyOf(row, holds, names)])
  return {
    definitions: [...definitions.values()],
    routines: [...routines, ...hiddenRoutines(rows, names)],
    schemas: relations.map(({ db }) => db),
  }
}

/** Reads every database that the user can see, since a statement may name a table of any of them. */
export async function readMysql(ask: Ask): Promise<Schema> {
  return schemaOf(await askInSlices(ask, QUERIES, LIST, RELATIONS_PER_SLICE))
}
