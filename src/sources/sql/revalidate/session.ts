import { lex, type Tokens } from '../analysis/lexer.ts'
import { has, split, syntaxAt, words } from '../analysis/tokens.ts'
import type { Catalog } from '../catalog/types.ts'
import type { Dialect } from '../types.ts'
import { PURE } from './statements.ts'

/** Most statements have none of these, and need no closer look. */
const NOTABLE =
  /(?:^|[;\n]|\*\/|\/\*M?!\d*)\s*(?:set|reset|discard|pragma|attach|detach|load|call|do|execute)\b|\btemp(?:orary)?\b|pg_temp|:=|\binto\s+@/i
const CALLS = /(\w+)["`]?\s*\(/g
const OPAQUE = words('reset discard attach detach load call do execute')

/** `local` lasts until the transaction ends. A `setting` has the same effect wherever it is run. */
export type StateChange = 'local' | 'setting' | 'unknown'

function changeBy(tokens: Tokens, dialect: Dialect): StateChange | undefined {
  const [first, second] = [syntaxAt(tokens, 0), syntaxAt(tokens, 1)]
  if (first === 'pragma') return has(tokens, '=') ? 'setting' : undefined
  if (first !== 'set') {
    const isTemporary = tokens.some(
      ({ text }, at) =>
        text === 'pg_temp' ||
        (/^temp(orary)?$/.test(text) && (first === 'create' || syntaxAt(tokens, at - 1) === 'into')),
    )
    const assigns = dialect === 'mysql' && tokens.some(({ kind, text }) => kind !== 'string' && text.startsWith('@'))
    return OPAQUE.has(first) || isTemporary || assigns ? 'unknown' : undefined
  }
  if (second === 'transaction') return has(tokens, 'snapshot') || has(tokens, 'uncommitted') ? 'local' : undefined
  if (second === 'local' && dialect === 'postgres') return 'local'
  const isConstant = tokens.every(
    ({ kind, text }) => kind === 'string' || (kind !== 'parameter' && !/^[(@]/.test(text)),
  )
  return isConstant ? 'setting' : 'unknown'
}

/** A function of the app's may set anything. Without a catalog, one is taken to be that if it is selected from no table. */
function callsSetter(sql: string, catalog: Catalog | undefined): boolean {
  for (const [, called = ''] of sql.matchAll(CALLS)) {
    const name = called.toLowerCase()
    if (PURE.has(name)) continue
    if (name === 'set_config') return true
    if (catalog ? catalog.routines.has(name) : /^\s*select\b/i.test(sql) && !/\bfrom\b/i.test(sql)) return true
  }
  return false
}

/** What running this text would change of its connection's state. */
export function stateChangeBy(
  sql: string | undefined,
  dialect: Dialect,
  catalog: Catalog | undefined,
): StateChange | undefined {
  if (sql === undefined || callsSetter(sql, catalog)) return 'unknown'
  if (!NOTABLE.test(sql)) return undefined
  const tokens = lex(sql, dialect)?.tokens
  const changes = tokens ? split(tokens, ';').map((each) => changeBy(each, dialect)) : ['unknown']
  const change = (['unknown', 'setting', 'local'] as const).find((each) => changes.includes(each))
  // Beside other statements, a setting may be in a transaction that undoes it.
  return change === 'setting' && changes.some((each) => each !== change) ? 'unknown' : change
}
