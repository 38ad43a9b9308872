import { Plan } from './effects.ts'
import type { Tokens } from './lexer.ts'
import { isRecord, resolve } from './values.ts'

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

/**
 * Gives a plan's `bind`. MySQL's clients turn `??` into names, and an array or object into SQL, so what such a text does
 * varies by call.
 */
export function expander(given: string, tokens: Tokens, analyze: (sql: string) => Plan): NonNullable<Plan['bind']> {
  const placeholders = tokens
    .filter(({ kind }) => kind === 'parameter')
    .map(({ start, index, raw }) => ({ start, index, label: raw }))
  const hasNames = placeholders.some(({ label }) => label === '??')
  let last: { sql: string; plan: Plan } | undefined

  return (params) => {
    if (params === undefined || (Array.isArray(params) && !hasNames && !params.some(expands))) return undefined
    const list = Array.isArray(params) || placeholders[0]?.label[0] === ':' ? params : [params]
    const values: unknown[] = []
    let sql = ''
    let from = 0
    for (const placeholder of placeholders) {
      const { start, index, label } = placeholder
      // Which value goes where is not known, and one of them may be SQL.
      if (index < 0 && label[0] === '?') return { plan: new Plan().giveUp(), params: values }
      const value = resolve(placeholder, list)
      const text = label === '??' ? [value].flat(9).map(quote).join(', ') : expand(value, values)
      sql += given.slice(from, start) + text
      from = start + label.length
    }
    sql += given.slice(from)
    const plan = last?.sql === sql ? last.plan : analyze(sql)
    // A bulk INSERT is not kept, since the cache allows room only for the text as it was given.
    if (sql.length < 2 * given.length + 200) last = { sql, plan }
    return { plan, params: values }
  }
}
