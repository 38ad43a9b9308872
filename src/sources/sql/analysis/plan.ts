import type { Catalog, Code } from '../catalog/types.ts'
import { planNarrowReads } from '../narrow/plan.ts'
import { sqlTags, tableTag } from '../tags.ts'
import type { Dialect } from '../types.ts'
import { changesOf } from './changes.ts'
import { instantsIn } from './clock.ts'
import { Plan } from './effects.ts'
import { follow, type Scope, scanCode } from './follow.ts'
import { isName, type Lexed, type Tokens } from './lexer.ts'
import { parseSelect } from './parse.ts'
import { planReads, type Read } from './reads.ts'
import { Scan, scan } from './scan.ts'
import { classify, endsInChain, mayDisableKeys } from './statements.ts'
import { VERBS } from './targets.ts'
import { has, split, syntaxAt, words } from './tokens.ts'
import { planWrite } from './writes.ts'

const NO_CATALOG: Catalog = {
  relations: new Map(),
  routines: new Map(),
  types: new Map(),
  schemas: [],
  checksKeys: false,
  fingerprint: '',
}
/** Without a catalog, any other name before a bracket may be a function that writes. */
const PLAIN = words(`select from join on using where and or not in exists any all some as over filter values by having
  when then else case union intersect except lateral distinct limit offset between like is array row cast extract count
  sum min max avg coalesce nullif ifnull if lower upper length concat substr substring trim replace round abs now random
  rand date datetime strftime version database current_database current_schema current_setting sqlite_version row_number
  json_agg jsonb_agg array_agg string_agg group_concat json_object json_array json_build_object json_build_array`)
const COMMITS_FIRST = words('commit alter schema unknown')
/** Stands for all sequences. A page that reads one by its name depends on every write. */
const SEQUENCES = '(sequences)'
/** Past this many, the rest of a text counts as writing every table. */
const MAX_CHANGES = 1000
const MAX_DEFINITIONS = 10

/** What the statements of one text have been found to do so far. */
class Work {
  readonly plan = new Plan()
  readonly tables = new Set<string>()
  scope: Scope
  definitions = 0
  /** Whether the result of any of them shows something of a table. */
  showsRows = false
  /** Whether such a result may come from a function, operator or type that the app has defined. */
  usesDefinitions = false

  constructor(scope: Scope) {
    this.scope = scope
  }
}

export function planTokens(lexed: Lexed, dialect: Dialect, catalog: Catalog | undefined): Plan {
  const statements = split(lexed.tokens, ';').filter((tokens) => tokens.length > 0)
  const work = new Work({ dialect, catalog: catalog ?? NO_CATALOG })
  const { plan } = work
  const isSingle = statements.length === 1
  plan.isAtomic = statements.length <= 1

  for (const tokens of statements) {
    const statement = classify(tokens, dialect, catalog)
    const { kind } = statement
    if (kind !== 'data' || syntaxAt(tokens, 0) === 'set') plan.disablesKeys ||= mayDisableKeys(tokens)
    if (kind !== 'data' && kind !== 'session' && kind !== 'report') plan.mayWrite = true
    if (kind === 'commit' || kind === 'rollback') plan.isChain = isSingle && endsInChain(tokens)
    // MySQL commits before it runs such a statement, so even one that fails has had an effect.
    if (dialect === 'mysql' && COMMITS_FIRST.has(kind)) [plan.mayCommit, plan.isAtomic] = [true, false]
    if (kind === 'commit') plan.mayCommit = true
    else if (kind === 'rollback') plan.isRollback = isSingle
    else if (kind === 'report') plan.readsAnything = true
    else if (kind === 'refresh') plan.changes.push({ table: statement.table })
    else if (kind === 'alter') alter(work, statement.tables)
    else if (kind === 'load')
      add(work, { ...new Scan(), targets: [{ table: statement.table, operations: ['insert'] }] })
    else if (kind === 'code' && statement.defines) define(work, statement.defines, statement.code)
    else if (kind === 'code') {
      const found = scanCode(statement.code, work.scope)
      add(work, found)
      plan.changesSchema ||= found.writesAnything
      plan.isAtomic = false
    } else if (kind === 'schema' || kind === 'unknown') plan.giveUp().changesSchema ||= kind === 'schema'
    else if (kind === 'data' && !(plan.writesAnything && plan.readsAnything)) addData(work, tokens, isSingle, lexed)
  }

  if (work.tables.size > 0) plan.tables = Array.from(work.tables, tableTag)
  // Only a change of schema alters what a function or a type gives.
  else if (work.usesDefinitions && plan.partialReads.length === 0) plan.tables = [sqlTags.schema]
  if (!plan.mayWrite || work.showsRows) plan.instants = instantsIn(lexed.tokens)
  if (plan.writesAnything && dialect === 'mysql')
    for (const relation of catalog?.relations.values() ?? []) plan.escapesTransaction ||= !relation.isTransactional
  return plan
}

/** Adds a change of schema that alters nothing but these tables. Their readers depend on their whole family already. */
function alter({ plan, scope }: Work, tables: readonly string[]): void {
  plan.alteredTables = [...(plan.alteredTables ?? []), ...tables]
  for (const table of tables) plan.changes.push({ table })
  if (scope.dialect === 'postgres') plan.changes.push({ table: 'pg_attribute' })
}

/** A temporary function is known to the rest of the text that defines it. */
function define(work: Work, name: string, code: Code): void {
  const { dialect, catalog } = work.scope
  if (catalog === NO_CATALOG) return
  if (++work.definitions > MAX_DEFINITIONS) return void work.plan.giveUp()
  const routines = new Map(catalog.routines).set(name, [...(catalog.routines.get(name) ?? []), code])
  work.scope = { dialect, catalog: { ...catalog, routines } }
}

const hasUnknownCall = (tokens: Tokens): boolean =>
  tokens.some((token, at) => isName(token) && syntaxAt(tokens, at + 1) === '(' && !PLAIN.has(token.text))

function addData(work: Work, tokens: Tokens, isSingle: boolean, { isConditional }: Lexed): void {
  const { plan, scope } = work
  const first = syntaxAt(tokens, 0)
  const found = scan(tokens, scope.dialect, scope.catalog)
  if (found.targets.length > 0 ? isConditional : VERBS.has(first)) found.writesAnything = true
  // The result of a plain write shows nothing of any table.
  const showsRows = !VERBS.has(first) || has(tokens, 'returning')
  if (scope.catalog === NO_CATALOG) {
    const calls = hasUnknownCall(tokens)
    found.writesAnything ||= calls
    found.readsAnything ||= calls || first !== 'select'
  }
  const reached = add(work, found, VERBS.has(first) && found.targets.length === 1 ? tokens : undefined)
  // A procedure may commit, and SQLite's OR FAIL keeps the rows that came before the fault.
  if (first === 'call' || (scope.dialect === 'sqlite' && plan.mayWrite && has(tokens, 'fail'))) plan.isAtomic = false
  if (first === 'call' || (first === 'truncate' && scope.dialect === 'mysql')) plan.mayCommit = plan.mayWrite = true
  if (!showsRows) return
  work.showsRows = true
  work.usesDefinitions ||= reached.length > 0 || (scope.dialect === 'postgres' && namesType(tokens, scope.catalog))

  const all = [found, ...reached]
  for (const each of all) {
    plan.readsAnything ||= each.readsAnything
    plan.callsClock ||= each.usesClock
    if (each.changesSequence) work.tables.add(SEQUENCES)
    for (const table of each.tables.keys()) {
      work.tables.add(table)
      for (const member of scope.catalog.relations.get(table)?.family ?? []) work.tables.add(member)
    }
  }
  if (!isSingle || isConditional || plan.readsAnything) return
  const timesRead = (table: string): number | undefined =>
    reached.some((each) => each.tables.has(table)) ? undefined : found.tables.get(table)
  const isReadOnce = (table: string): boolean => timesRead(table) === 1
  const select = parseSelect(tokens, scope.catalog)
  if (select && !plan.mayWrite) plan.narrowReads = planNarrowReads(select, tokens, scope.dialect, timesRead)
  if (!select && first !== 'update') return
  const reads = select ? planReads(select, scope.dialect, isReadOnce) : returnedRows(work, isReadOnce)
  for (const { table } of reads) work.tables.delete(table)
  if (reads.length > 0) plan.partialReads = reads
}

const namesType = (tokens: Tokens, { types }: Catalog): boolean => tokens.some(({ text }) => types.has(text))

/** An UPDATE by primary key, such as an ORM's count of views, returns only those rows. */
function returnedRows({ plan, scope }: Work, isReadOnce: (table: string) => boolean): Read[] {
  const [own] = plan.changes
  const primaryKey = own?.key
  if (!primaryKey || !own.columns || !isReadOnce(own.table)) return []
  if (scope.catalog.relations.get(own.table)?.primaryKey.some((name) => own.columns?.includes(name))) return []
  return [{ table: own.table, primaryKey, rows: 'some' }]
}

/** Adds what this writes, itself and through the code that it runs, and gives that code. */
function add({ plan, scope }: Work, found: Scan, tokens?: Tokens): Scan[] {
  const reached = follow(found, scope)
  const all = [found, ...reached]
  const targets = all.flatMap((each) => each.targets)
  const writesAnything = all.some((each) => each.writesAnything)
  plan.changesSchema ||= all.some((each) => each.changesSchema)
  // A plain write that fills a column from a sequence counts as a write to its table alone, as it does with a default.
  if (!tokens && all.some((each) => each.changesSequence)) {
    plan.changes.push({ table: SEQUENCES })
    plan.mayWrite = plan.escapesTransaction = true
  }
  if (targets.length === 0 && !writesAnything) return reached
  plan.mayWrite = true
  const caused = writesAnything || plan.changes.length > MAX_CHANGES ? undefined : changesOf(targets, scope)
  if (!caused) plan.writesAnything = true
  for (const change of caused ?? []) {
    plan.changes.push(planWrite(change, change.cause === found.targets[0] ? tokens : undefined, scope))
    plan.escapesTransaction ||= scope.catalog.relations.get(change.table)?.isTransactional === false
  }
  return reached
}
