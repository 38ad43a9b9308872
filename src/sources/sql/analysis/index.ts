import type { Catalog } from '../catalog/types.ts'
import type { Dialect } from '../types.ts'
import { Plan } from './effects.ts'
import { lex } from './lexer.ts'
import { expander } from './placeholders.ts'
import { planTokens } from './plan.ts'

/** Longer SQL, in characters, is not looked into. It reads and writes every table. */
export const MAX_LENGTH = 256 * 1024

/** With no `sql`, or no catalog, it reads or writes every table. */
export function analyze(sql: string | undefined, dialect: Dialect, catalog: Catalog | undefined): Plan {
  return planOf(sql, dialect, catalog, dialect === 'mysql')
}

function planOf(sql: string | undefined, dialect: Dialect, catalog: Catalog | undefined, mayExpand: boolean): Plan {
  const lexed = sql === undefined || sql.length > MAX_LENGTH ? undefined : lex(sql, dialect)
  if (sql === undefined || !lexed) {
    const plan = new Plan().giveUp()
    plan.isAtomic = false
    plan.mayCommit = true
    plan.changesSchema = sql !== undefined && !/^\s*(select|insert|update|delete|with)\b/i.test(sql.slice(0, 100))
    return plan
  }
  const plan = planTokens(lexed, dialect, catalog)
  if (mayExpand && lexed.tokens.some(({ kind }) => kind === 'parameter'))
    plan.bind = expander(sql, lexed.tokens, (expanded) => planOf(expanded, dialect, catalog, false))
  return plan
}
