import type { Catalog } from '../catalog/types.ts'
import type { Dialect } from '../types.ts'
import type { Tokens } from './lexer.ts'
import { VERBS } from './targets.ts'
import { isTemporary, noteTemporary } from './temporary.ts'
import { after, find, has, pathAt, skip, split, syntaxAt, words } from './tokens.ts'

export type Statement =
  /** Its tokens tell what it reads and writes. */
  | { kind: 'data' }
  /** It touches no table. `transaction` and `commit` are waited for, as writes are. */
  | { kind: 'session' | 'transaction' | 'commit' | 'rollback' }
  /** It shows something that any write may change. */
  | { kind: 'report' }
  /** It runs this code, or defines a temporary function that may then be called. */
  | { kind: 'code'; code: string | undefined; defines?: string }
  | { kind: 'load' | 'refresh'; table: string }
  /** It changes the schema in a way that alters nothing but these tables. */
  | { kind: 'alter'; tables: string[] }
  | { kind: 'schema' | 'unknown' }

const DATA = words('select with values table ( insert replace update delete merge truncate call declare')
const SESSION = words(`use reset discard deallocate listen unlisten notify close move checkpoint vacuum reindex cluster
  help`)
const MAINTENANCE = words('lock unlock flush optimize check checksum')
const SCHEMA_PRAGMAS = words('writable_schema schema_version case_sensitive_like')
const MODIFIERS = words('or replace global local temp temporary unlogged unique virtual')
const CONDITIONS = words('if not exists concurrently')
const DIRECTION = words('from to')
const INTO = words('into')
const FOR = words('for')
const ON = words('on')
const BEFORE_NAME = words('if exists only')
/** With these, a statement about one table can change others, or what reading or writing it sets off. */
const FAR_REACHING =
  words(`rename references cascade inherit inherits partition attach detach exchange trigger rule security
  select with engine schema owner conflict execute`)

export function classify(tokens: Tokens, dialect: Dialect, catalog: Catalog | undefined): Statement {
  const first = syntaxAt(tokens, 0)
  const second = syntaxAt(tokens, 1)
  const isMysql = dialect === 'mysql'
  if (DATA.has(first)) {
    const createsTable = dialect === 'postgres' && (first === 'select' || first === 'with') && selectsInto(tokens)
    return { kind: createsTable ? 'schema' : 'data' }
  }
  if (isMysql && (first === 'reset' || (first === 'set' && /^(password|default)$/.test(second))))
    return { kind: 'commit' }
  if (SESSION.has(first)) return { kind: 'session' }
  if (MAINTENANCE.has(first)) return { kind: isMysql ? 'commit' : 'session' }
  switch (first) {
    case 'begin':
    case 'start':
      if (second === 'not') return { kind: 'schema' }
      if (isMysql && first === 'begin' && tokens.length > (second === 'work' ? 2 : 1)) return { kind: 'schema' }
      return { kind: isMysql ? 'commit' : 'transaction' }
    case 'savepoint':
    case 'release':
      return { kind: 'transaction' }
    case 'commit':
    case 'end':
      return { kind: second === 'prepared' ? 'unknown' : 'commit' }
    case 'rollback':
    case 'abort':
      return { kind: ['to', 'prepared'].some((word) => has(tokens, word)) ? 'transaction' : 'rollback' }
    case 'xa':
      return { kind: second === 'commit' ? 'unknown' : 'transaction' }
    case 'set':
      if (!isMysql) return { kind: 'session' }
      if (second === 'statement')
        return { kind: syntaxAt(tokens, find(tokens, 0, FOR) + 1) === 'select' ? 'data' : 'schema' }
      if (has(tokens, '(') || has(tokens, 'next')) return { kind: 'data' }
      return { kind: tokens.some(({ text }) => text === 'autocommit') ? 'commit' : 'session' }
    case 'show':
      return { kind: isMysql ? 'report' : 'session' }
    case 'fetch':
    case 'handler':
      return { kind: 'report' }
    case 'pragma':
      return { kind: SCHEMA_PRAGMAS.has(pathAt(tokens, 1)?.name ?? '') && has(tokens, '=') ? 'schema' : 'session' }
    case 'explain':
    case 'describe':
    case 'desc':
      if (!has(tokens, 'analyze') && !has(tokens, 'analyse')) return { kind: 'report' }
      return { kind: has(tokens, 'execute') || has(tokens, 'create') ? 'schema' : 'data' }
    case 'analyze':
    case 'analyse':
      return { kind: !isMysql ? 'session' : has(tokens, 'table') ? 'commit' : 'data' }
    case 'prepare':
      return { kind: second === 'transaction' ? 'commit' : 'session' }
    case 'execute':
      return { kind: isMysql ? 'schema' : 'unknown' }
    case 'load':
      return { kind: isMysql ? 'unknown' : 'session' }
    case 'do':
      return isMysql ? { kind: 'data' } : { kind: 'code', code: bodyOf(tokens) }
    case 'copy': {
      const table = pathAt(tokens, 1)?.name
      const isLoad = syntaxAt(tokens, find(tokens, 1, DIRECTION)) === 'from'
      if (isLoad) return table === undefined ? { kind: 'unknown' } : { kind: 'load', table }
      return { kind: table === undefined || catalog?.relations.has(table) ? 'data' : 'report' }
    }
    case 'refresh': {
      const table = pathAt(tokens, skip(tokens, 3, CONDITIONS))?.name
      return table === undefined ? { kind: 'unknown' } : { kind: 'refresh', table }
    }
    case 'alter':
      return second === 'table' ? alteration(tokens, skip(tokens, 2, BEFORE_NAME), catalog) : { kind: 'schema' }
    case 'create':
    case 'drop':
      return definition(tokens, dialect, catalog)
    default:
      return { kind: 'schema' }
  }
}

/** Whether a COMMIT or ROLLBACK ends in AND CHAIN. */
export function endsInChain(tokens: Tokens): boolean {
  return syntaxAt(tokens, tokens.length - 2) === 'and' && syntaxAt(tokens, tokens.length - 1) === 'chain'
}

function selectsInto(tokens: Tokens): boolean {
  const at = find(tokens, 0, INTO)
  return at < tokens.length && syntaxAt(tokens, at - 1) !== 'insert' && syntaxAt(tokens, at - 1) !== 'merge'
}

/** The code of a DO block or function, if its language is one that can be read. */
function bodyOf(tokens: Tokens): string | undefined {
  const strings = []
  for (let at = 0; at < tokens.length; at = after(tokens, at)) {
    const token = tokens[at]
    if (token?.syntax === 'e') return undefined
    if (token?.syntax === 'language' && !/^(plpg)?sql$/i.test(tokens[++at]?.text ?? '')) return undefined
    if (token?.kind === 'string') strings.push(token.text)
  }
  return strings.length === 1 ? strings[0] : undefined
}

/** A statement that defines or alters the table whose name stands at `at`. */
function alteration(tokens: Tokens, at: number, catalog: Catalog | undefined): Statement {
  const table = pathAt(tokens, at)?.name
  const reachesFurther = tokens.some(
    ({ syntax, text }, place) =>
      (FAR_REACHING.has(syntax) && syntaxAt(tokens, place + 1) !== 'time') ||
      (syntaxAt(tokens, place + 1) === '(' && catalog?.routines.has(text)),
  )
  return table === undefined || reachesFurther ? { kind: 'schema' } : { kind: 'alter', tables: [table] }
}

/** CREATE and DROP change the schema, except where apps repeat them all day. */
function definition(tokens: Tokens, dialect: Dialect, catalog: Catalog | undefined): Statement {
  const isCreate = syntaxAt(tokens, 0) === 'create'
  const at = skip(tokens, 1, MODIFIERS)
  const object = syntaxAt(tokens, at)
  const start = skip(tokens, at + 1, CONDITIONS)
  const path = pathAt(tokens, start)
  const modifiers = tokens.slice(0, at)
  const harmless = { kind: dialect === 'mysql' ? 'commit' : 'transaction' } as const
  if (object === 'prepare') return { kind: 'session' }
  // An index that is not unique changes no result, and nothing in the catalog.
  if (isCreate && object === 'index' && at === 1) return harmless
  if (isCreate && object === 'index')
    return alteration(tokens, skip(tokens, find(tokens, at, ON) + 1, BEFORE_NAME), catalog)
  if (!path) return { kind: 'schema' }
  const isTemp = (qualifier: string | undefined): boolean =>
    has(modifiers, 'temp') ||
    has(modifiers, 'temporary') ||
    (dialect !== 'mysql' && qualifier === (dialect === 'sqlite' ? 'temp' : 'pg_temp'))

  if (!isCreate) {
    const paths = split(tokens.slice(start), ',').map((item) => pathAt(item, 0))
    const isGone = paths.every(
      (each) =>
        each &&
        (isTemp(each.qualifier) || (/^(table|view)$/.test(object) && catalog && isTemporary(catalog, each.name))),
    )
    if (!isGone || object === 'trigger') return { kind: 'schema' }
    return isTemp(undefined) ? { kind: 'transaction' } : harmless
  }
  if (isTemp(path.qualifier)) {
    if (object === 'function' || object === 'procedure')
      return { kind: 'code', code: bodyOf(tokens), defines: path.name }
    if (object === 'sequence') return { kind: 'transaction' }
    if (object === 'view' && !catalog?.relations.has(path.name)) return { kind: 'transaction' }
    if (object !== 'table' || has(tokens, 'inherits')) return { kind: 'schema' }
    const query = tokens.slice(path.end)
    const isFilled = ['select', 'with', 'table', 'values', 'execute'].some((word) => has(query, word))
    const mayWrite = query.some(({ syntax }) => VERBS.has(syntax) || syntax === 'execute')
    if (isFilled && mayWrite && (!catalog || has(query, 'execute') || catalog.relations.has(path.name)))
      return { kind: 'unknown' }
    if (catalog?.relations.has(path.name)) return { kind: 'refresh', table: path.name }
    if (catalog) noteTemporary(catalog, path.name)
    return { kind: isFilled && catalog ? 'data' : 'transaction' }
  }
  // Apps repeat these at each start. What they add, no stored page can have used.
  if (/^(extension|schema)$/.test(object) && syntaxAt(tokens, at + 1) === 'if') return { kind: 'alter', tables: [] }
  if (object !== 'table' || syntaxAt(tokens, at + 1) !== 'if') return { kind: 'schema' }
  if (catalog?.relations.has(path.name)) return harmless
  const created = alteration(tokens, start, catalog)
  // It is not called a change of schema yet, so that the catalog is waited for and can settle the matter.
  return created.kind === 'schema' && !catalog ? { kind: 'unknown' } : created
}

/** Whether it may turn the checking of foreign keys off for its connection. */
export function mayDisableKeys(tokens: Tokens): boolean {
  return tokens.some(
    ({ text }, at) =>
      /(^|[@.])(foreign_key_checks|foreign_keys|session_replication_role)$/.test(text) &&
      !/^(on|1|true|origin)$/i.test(tokens[at + 2]?.raw ?? 'on'),
  )
}
