import type { IsIgnored } from '../../options.ts'
import type { Result } from '../types.ts'
import { Plan } from './effects.ts'
import type { Tokens } from './lexer.ts'
import { isRecord, resolve } from './values.ts'

interface Placeholder {
  start: number
  index: number
  label: string
}

const quote = (name: unknown): string => `\`${String(name).replaceAll('`', '``').replaceAll('.', '`.`')}\``
const expands = (value: unknown): boolean => Array.isArray(value) || isRecord(value)
const isRaw = (value: unknown): boolean => isRecord(value) && typeof value.toSqlString === 'function'

/** The text that stands for a value, with a placeholder for each plain value in it, which is added to `values`. */
function expand(value: unknown, values: unknown[], depth = 0): string {
  if (isRaw(value)) return String((value as { toSqlString(): unknown }).toSqlString())
  if (Array.isArray(value) && value.length > 0 && depth < 2) {
    const item = (each: unknown): string =>
      Array.isArray(each) ? `(${expand(each, values, depth + 1)})` : expand(each, values, 2)
    return value.map(item).join(', ')
  }
  if (isRecord(value) && depth === 0) {
    const entries = Object.entries(value).filter(([, each]) => typeof each !== 'function')
    if (entries.length > 0)
      return entries.map(([name, each]) => `${quote(name)} = ${expand(each, values, 2)}`).join(', ')
  }
  values.push(expands(value) ? undefined : value)
  return '?'
}

/** MySQL's clients turn `??` into names, and an array or object into SQL, so what such a text does varies by call. */
export class ExpandingPlan extends Plan {
  readonly #sql: string
  readonly #placeholders: readonly Placeholder[]
  readonly #hasNames: boolean
  readonly #analyze: (sql: string) => Plan
  #last: { sql: string; plan: Plan } | undefined

  constructor(sql: string, tokens: Tokens, analyze: (sql: string) => Plan) {
    super()
    this.#sql = sql
    this.#placeholders = tokens
      .filter(({ kind }) => kind === 'parameter')
      .map(({ start, index, raw }) => ({ start, index, label: raw }))
    this.#hasNames = this.#placeholders.some(({ label }) => label === '??')
    this.#analyze = analyze
  }

  override reads(params: unknown, result: Result | undefined): readonly string[] {
    const call = this.#expanded(params)
    return call ? call.plan.reads(call.values, result) : super.reads(params, result)
  }

  override writes(params: unknown, isIgnored: IsIgnored): readonly string[] {
    const call = this.#expanded(params)
    return call ? call.plan.writes(call.values, isIgnored) : super.writes(params, isIgnored)
  }

  override narrow(tags: readonly string[], params: unknown, result: Result | undefined): readonly string[] | undefined {
    const call = this.#expanded(params)
    return call ? call.plan.narrow(tags, call.values, result) : super.narrow(tags, params, result)
  }

  override narrowWrites(params: unknown, isIgnored: IsIgnored, checksKeys: boolean): readonly string[] {
    const call = this.#expanded(params)
    if (!call) return super.narrowWrites(params, isIgnored, checksKeys)
    return call.plan.narrowWrites(call.values, isIgnored, checksKeys)
  }

  override usesClock(params: unknown, now: number): boolean {
    return super.usesClock(params, now) || this.#expanded(params)?.plan.callsClock === true
  }

  #expanded(params: unknown): { plan: Plan; values: unknown[] } | undefined {
    if (params === undefined || (Array.isArray(params) && !this.#hasNames && !params.some(expands))) return undefined
    const list = Array.isArray(params) || this.#placeholders[0]?.label[0] === ':' ? params : [params]
    const values: unknown[] = []
    let sql = ''
    let from = 0
    for (const placeholder of this.#placeholders) {
      const { start, index, label } = placeholder
      // Which value goes where is not known, and one of them may be SQL.
      if (index < 0 && label[0] === '?') return { plan: new Plan().giveUp(), values }
      const value = resolve(placeholder, list)
      const text = label === '??' ? [value].flat(9).map(quote).join(', ') : expand(value, values)
      sql += this.#sql.slice(from, start) + text
      from = start + label.length
    }
    sql += this.#sql.slice(from)
    const last = this.#last?.sql === sql ? this.#last : { sql, plan: this.#analyze(sql) }
    // A bulk INSERT is not kept, since the cache allows room only for the text as it was given.
    if (sql.length < 2 * this.#sql.length + 200) this.#last = last
    return { plan: last.plan, values }
  }
}
