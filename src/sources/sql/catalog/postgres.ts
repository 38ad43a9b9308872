import { TRIGGER_FUNCTION } from '../listen/triggers.ts'
import type { Ask } from '../types.ts'
import {
  type Answers,
  addKeys,
  addReferences,
  type Definition,
  define,
  READS_ANYTHING,
  ROW_EVENTS,
  type Schema,
  select,
} from './schema.ts'
import { askInSlices, type Listed, sliced } from './slices.ts'
import type { Code, Column, Trigger } from './types.ts'

/** The names that begin with `pg_` include every session's temporary schema. */
const OWN_SCHEMAS = "(SELECT oid FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema')"
const IS_OWN = `c.relkind IN ('r', 'p', 'v', 'm', 'f') AND c.relnamespace IN ${OWN_SCHEMAS}`
const action = (column: string): string => `CASE WHEN ${column} IN ('a', 'r') THEN 'RESTRICT' ELSE 'CASCADE' END`
const among = (relations: readonly Listed[]): string => `IN (${relations.map(({ id }) => id).join()})`
const RELATIONS_PER_SLICE = 200

const LIST = select({ id: 'c.oid::text', db: "''", name: "''" }, `FROM pg_class c WHERE ${IS_OWN}`)

const QUERIES = {
  relations: sliced(
    { id: 'c.oid::text', name: 'relname::text', kind: 'relkind::text' },
    (some) => `FROM pg_class c WHERE c.oid ${among(some)}`,
  ),
  columns: sliced(
    {
      id: 'attrelid::text',
      name: 'attname::text',
      type: `CASE WHEN atttypid IN ('int2'::regtype, 'int4'::regtype, 'int8'::regtype) THEN 'integer'
        WHEN atttypid = 'uuid'::regtype THEN 'uuid'
        WHEN atttypid IN ('text'::regtype, 'varchar'::regtype) AND collisdeterministic THEN 'text' ELSE 'other' END`,
      generated: 'attgenerated::text',
    },
    (some) => `FROM pg_attribute JOIN pg_class c ON c.oid = attrelid LEFT JOIN pg_collation l ON l.oid = attcollation
      WHERE attrelid ${among(some)} AND attnum > 0 AND NOT attisdropped ORDER BY attrelid, attnum`,
  ),
  keys: sliced(
    { id: 'indrelid::text', keyname: 'indexrelid::text', name: 'attname::text', isprimary: 'indisprimary::int::text' },
    (some) => `FROM pg_index CROSS JOIN unnest(indkey::int2[]) WITH ORDINALITY k (number, place)
      LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = number
      WHERE indrelid ${among(some)}
      AND indisunique AND indisvalid AND indimmediate AND indpred IS NULL AND place <= indnkeyatts ORDER BY place`,
  ),
  references: sliced(
    {
      id: 'conrelid::text',
      keyname: 'f.oid::text',
      name: 'a.attname::text',
      parent: 'relname::text',
      referenced: 'b.attname::text',
      ondelete: action('confdeltype'),
      onupdate: action('confupdtype'),
      isvalid: 'convalidated::int::text',
    },
    (some) => `FROM pg_constraint f CROSS JOIN unnest(conkey, confkey) WITH ORDINALITY k (own, other, place)
      JOIN pg_class c ON c.oid = confrelid JOIN pg_attribute a ON a.attrelid = conrelid AND a.attnum = own
      JOIN pg_attribute b ON b.attrelid = confrelid AND b.attnum = other
      WHERE conrelid ${among(some)} AND contype = 'f' ORDER BY place`,
  ),
  schemas: select({ name: 'nspname::text' }, `FROM pg_namespace WHERE oid IN ${OWN_SCHEMAS}`),
  types: select(
    {
      name: 'typname::text',
      labels: "(SELECT string_agg(enumlabel, ',' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid)",
    },
    `FROM pg_type t WHERE typnamespace IN ${OWN_SCHEMAS} AND (typtype IN ('e', 'd', 'r')
       OR EXISTS (SELECT FROM pg_class c WHERE c.oid = typrelid AND relkind = 'c'))`,
  ),
  parents: select({ id: 'inhrelid::text', parent: 'inhparent::text' }, 'FROM pg_inherits'),
  // Giving the text of a view locks its tables. A borrowed statement fails instead of waiting for such a lock.
  rules: sliced(
    {
      id: 'ev_class::text',
      event: 'ev_type::text',
      code: "CASE ev_type WHEN '1' THEN pg_get_viewdef(ev_class) ELSE pg_get_ruledef(r.oid) END",
    },
    (some) => `FROM pg_rewrite r WHERE ev_class ${among(some)}`,
  ),
  policies: sliced(
    {
      id: 'polrelid::text',
      code: "'SELECT ' || concat_ws(', ', pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid))",
    },
    (some) => `FROM pg_policy WHERE polrelid ${among(some)}`,
  ),
  triggers: select(
    {
      id: 'tgrelid::text',
      bits: 'tgtype::text',
      name: 'proname::text',
      builtin: "(nspname = 'pg_catalog')::int::text",
    },
    // Ours only notifies, though it has dynamic SQL in it.
    `FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid JOIN pg_namespace n ON n.oid = pronamespace
      WHERE NOT tgisinternal AND p.proname <> '${TRIGGER_FUNCTION}'`,
  ),
  // The functions that defaults, checks, domains and the conditions of triggers call. Built-in ones are not recorded.
  calls: select(
    { id: 'relation::text', name: 'proname::text' },
    `FROM (
        WITH RECURSIVE domains (relation, type) AS (
          SELECT attrelid, atttypid FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE typtype = 'd'
          UNION SELECT relation, typbasetype FROM domains JOIN pg_type t ON t.oid = type WHERE typtype = 'd')
        SELECT adrelid, 'pg_attrdef'::regclass, oid, 0::oid FROM pg_attrdef
        UNION ALL SELECT conrelid, 'pg_constraint'::regclass, oid, 0 FROM pg_constraint WHERE contype = 'c'
        UNION ALL SELECT tgrelid, 'pg_trigger'::regclass, oid, tgfoid FROM pg_trigger WHERE tgqual IS NOT NULL
        UNION ALL SELECT relation, 'pg_type'::regclass, type, 0 FROM domains
        UNION ALL SELECT relation, 'pg_constraint'::regclass, oid, 0 FROM domains JOIN pg_constraint ON contypid = type
      ) s (relation, class, object, known)
      JOIN pg_depend ON classid = class AND objid = object AND refclassid IN ('pg_proc'::regclass, 'pg_operator'::regclass)
      LEFT JOIN pg_operator o ON refclassid = 'pg_operator'::regclass AND o.oid = refobjid
      JOIN pg_proc p ON p.oid = coalesce(oprcode::oid, refobjid) WHERE p.oid <> known`,
  ),
  routines: select(
    {
      name: 'proname::text',
      language: 'lanname::text',
      volatility: 'provolatile::text',
      extension: 'extname::text',
      // A body in the standard's form is kept only as a tree.
      code: `CASE WHEN lanname = 'sql' AND prosrc = '' THEN pg_get_functiondef(p.oid) ELSE prosrc END`,
      defaults: 'pg_get_expr(proargdefaults, 0)',
    },
    `FROM pg_proc p JOIN pg_language l ON l.oid = prolang
      LEFT JOIN pg_depend ON classid = 'pg_proc'::regclass AND objid = p.oid AND deptype = 'e'
      LEFT JOIN pg_extension e ON e.oid = refobjid WHERE prokind <> 'a' AND pronamespace IN ${OWN_SCHEMAS}`,
  ),
  // Operators and aggregates, with the functions behind them.
  wrappers: select(
    { name: 'wrapper::text', target: 'proname::text' },
    `FROM (
        SELECT oprname, oprcode::oid FROM pg_operator WHERE oprnamespace IN ${OWN_SCHEMAS}
        UNION ALL SELECT proname, unnest(ARRAY[aggtransfn, aggfinalfn, aggcombinefn, aggmtransfn, aggminvtransfn,
          aggmfinalfn]::oid[]) FROM pg_aggregate JOIN pg_proc p ON p.oid = aggfnoid WHERE pronamespace IN ${OWN_SCHEMAS}
      ) s (wrapper, target) JOIN pg_proc p ON p.oid = target`,
  ),
}

type Rows = Answers<typeof QUERIES>

/** Extensions whose compiled functions touch no table, though some of them are volatile. */
const PURE_EXTENSIONS = new Set(
  `btree_gin btree_gist citext cube earthdistance fuzzystrmatch hstore intarray isn ltree pg_trgm pgcrypto unaccent
  uuid-ossp vector`.split(/\s+/),
)
/** Extensions whose trigger functions only set a column, as the built-in ones do. */
const SETTING_EXTENSIONS = new Set(['autoinc', 'insert_username', 'moddatetime'])
const SETS_ANY_COLUMN = 'NEW := NULL'
const TRIGGER_BITS = { insert: 4, delete: 8, update: 16, truncate: 32 } as const
const RULE_EVENTS: Record<string, Trigger['on']> = { 2: ['update'], 3: ['insert'], 4: ['delete'] }

const callOf = (name: string): string => `SELECT "${name.replaceAll('"', '""')}"()`

function codeOf({ language, volatility, extension, code }: Rows['routines'][number]): Code {
  if (language === 'sql' || language === 'plpgsql') return code || undefined
  if (SETTING_EXTENSIONS.has(extension)) return SETS_ANY_COLUMN
  const isCompiled = language === 'c' || language === 'internal'
  if (isCompiled && (volatility === 'i' || PURE_EXTENSIONS.has(extension))) return ''
  // The server lets only a volatile function write.
  return volatility === 'v' ? undefined : READS_ANYTHING
}

function addCode(definitions: ReadonlyMap<string, Definition>, { rules, policies, triggers, calls }: Rows): void {
  for (const { id, event, code } of rules) {
    if (event === '1') definitions.get(id)?.onRead.push(code || undefined)
    else definitions.get(id)?.onWrite.push({ on: RULE_EVENTS[event] ?? ROW_EVENTS, code: code || undefined })
  }
  for (const { id, code } of policies) definitions.get(id)?.onRead.push(code)
  for (const { id, bits, name, builtin } of triggers) {
    const on = [...ROW_EVENTS, 'truncate' as const].filter((event) => Number(bits) & TRIGGER_BITS[event])
    definitions.get(id)?.onWrite.push({ on, code: builtin === '1' ? SETS_ANY_COLUMN : callOf(name) })
  }
  for (const { id, name } of calls) definitions.get(id)?.onWrite.push({ on: ROW_EVENTS, code: callOf(name) })
}

function schemaOf(rows: Rows): Schema {
  const definitions = new Map<string, Definition>()
  for (const { id, name, kind } of rows.relations)
    definitions.set(id, define(name, kind === 'f' ? 'other' : kind === 'v' || kind === 'm' ? 'view' : 'table'))
  for (const { id, name, type, generated } of rows.columns)
    definitions
      .get(id)
      ?.columns.push({ name: name.toLowerCase(), type: type as Column['type'], isComputed: !!generated })
  for (const { id, parent } of rows.parents) {
    const definition = definitions.get(parent)
    if (definition) definitions.get(id)?.parents.push(definition)
  }
  addKeys(definitions, rows.keys)
  const valid = new Set(rows.references.filter(({ isvalid }) => isvalid === '1').map(({ keyname }) => keyname))
  addReferences(definitions, rows.references, (key) => valid.has(key))
  addCode(definitions, rows)

  const routines: Schema['routines'] = []
  for (const row of rows.routines) {
    routines.push([row.name, codeOf(row)])
    if (row.defaults) routines.push([row.name, `SELECT ${row.defaults}`])
  }
  for (const { name, target } of rows.wrappers) routines.push([name, callOf(target)])
  return {
    definitions: [...definitions.values()],
    routines,
    types: rows.types.map(({ name, labels }) => [name, labels]),
    schemas: rows.schemas.map(({ name }) => name),
  }
}

/** Every role may read these catalogs, whatever its grants. They have this form from PostgreSQL 12 on. */
export async function readPostgres(ask: Ask): Promise<Schema> {
  return schemaOf(await askInSlices(ask, QUERIES, LIST, RELATIONS_PER_SLICE))
}
