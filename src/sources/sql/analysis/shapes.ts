import { LRUCache } from 'lru-cache'
import type { Catalog } from '../catalog/types.ts'
import type { Dialect } from '../types.ts'
import { mayBeTime } from './clock.ts'
import { type Call, Plan } from './effects.ts'
import { lex } from './lexer.ts'
import { planTokens } from './plan.ts'

/*
 * Some ORMs write values into their SQL, so that nearly every query is a new text. A SELECT's shape is its text with
 * placeholders for the values that it compares with. The plan of a shape holds for any parameters, so one serves them all.
 *
 * The patterns here only propose a shape. It is used if the lexer finds each placeholder as a token, which shows that the
 * value stood in no string, name or comment.
 */

/** An integer too small to be a time, or a string with no escapes. Every server reads these alike. */
const LITERAL = String.raw`(?:0|[1-9]\d{0,8}|'[^'\\]*')`
const EACH_LITERAL = new RegExp(LITERAL, 'g')
const COMPARISON = new RegExp(String.raw`= ?${LITERAL}(?=[ ),;]|$)| in \(${LITERAL}(?:, ?${LITERAL})*\)`, 'gi')
const SELECT = /^\s*select\b/i
/** Longer SQL, in characters, is analysed as it is. */
const MAX_LENGTH = 16 * 1024
/** In bytes, and roughly. */
const ROOM = 2 * 1024 * 1024

/** The plan of a shape, with one statement's values for its parameters. */
class BoundPlan extends Plan {
  readonly #values: readonly unknown[]

  constructor(plan: Plan, values: readonly unknown[]) {
    super()
    Object.assign(this, plan)
    this.#values = values
  }

  override bind(): Call {
    return { plan: this, params: this.#values }
  }
}

/** Gives the shape, and adds what it takes out to `values`. A time stays in the text, where the plan takes note of it. */
function shapeOf(sql: string, dialect: Dialect, values: unknown[]): string {
  const placeholderFor = (literal: string): string => {
    const value = literal[0] === "'" ? literal.slice(1, -1) : Number(literal)
    if (typeof value === 'string' && mayBeTime(value)) return literal
    values.push(value)
    return dialect === 'postgres' ? `$${values.length}` : '?'
  }
  return sql.replace(COMPARISON, (comparison) => comparison.replace(EACH_LITERAL, placeholderFor))
}

/** False unless it only reads, and its parameters are just the placeholders that were put in. */
function planShape(shape: string, count: number, dialect: Dialect, catalog: Catalog): Plan | false {
  const lexed = lex(shape, dialect)
  if (!lexed || lexed.isConditional) return false
  const parameters = lexed.tokens.filter(({ kind }) => kind === 'parameter')
  if (parameters.length !== count || parameters.some(({ index }, at) => index !== at)) return false
  const plan = planTokens(lexed, dialect, catalog)
  return plan.isAtomic && !plan.mayWrite && plan
}

/** The plans of the shapes lately seen in one database. It must be cleared when the catalog changes. */
export class Shapes {
  readonly #plans = new LRUCache<string, Plan | false>({
    maxSize: ROOM,
    sizeCalculation: (_plan, shape) => 1000 + 4 * shape.length,
  })

  /** Undefined if the statement has to be analysed by itself. */
  planOf(sql: string, dialect: Dialect, catalog: Catalog | undefined): Plan | undefined {
    // Placeholders of its own could not be told from ours.
    if (!catalog || sql.length > MAX_LENGTH || !SELECT.test(sql) || sql.includes(dialect === 'postgres' ? '$' : '?'))
      return undefined
    const values: unknown[] = []
    const shape = shapeOf(sql, dialect, values)
    if (values.length === 0) return undefined
    let plan = this.#plans.get(shape)
    if (plan === undefined) {
      plan = planShape(shape, values.length, dialect, catalog)
      this.#plans.set(shape, plan)
    }
    return plan ? new BoundPlan(plan, values) : undefined
  }

  clear(): void {
    this.#plans.clear()
  }
}
