import type { Catalog } from '../catalog/types.ts'
import type { Dialect, Effects } from '../types.ts'
import { Plan } from './effects.ts'
import { lex } from './lexer.ts'
import { ExpandingPlan } from './placeholders.ts'
import { fillPlan } from './plan.ts'

/** Longer SQL, in characters, is not looked into. It reads and writes every table. */
export const MAX_LENGTH = 256 * 1024

/** With no `sql`, or no catalog, it reads or writes every table. */
export function analyze(sql: string | undefined, dialect: Dialect, catalog: Catalog | undefined): Effects {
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
  const expands = mayExpand && lexed.tokens.some(({ kind }) => kind === 'parameter')
  const plan = expands ? new ExpandingPlan(sql, lexed.tokens, expandedPlanner(catalog)) : new Plan()
  fillPlan(plan, lexed, dialect, catalog)
  return plan
}

function expandedPlanner(catalog: Catalog | undefined): (sql: string) => Plan {
  return (sql) => planOf(sql, 'mysql', catalog, false)
}
