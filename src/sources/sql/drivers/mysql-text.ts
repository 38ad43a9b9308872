import type { Patches } from '../../patch.ts'

/** What the watcher is told of a query. */
export interface Statement {
  sql: string | undefined
  params?: unknown
  /** The driver's options that decide how its rows are parsed. */
  parsing?: object | undefined
}

/** A call of the driver's `format`, which puts values into the text on the client. */
interface Formatting {
  template: unknown
  values: unknown
  text: unknown
}

/**
 * Patches the connections' `format`, and gives a function that describes the query that was formatted last. The app's own
 * `queryFormat` gives a template no known meaning.
 */
export function watchFormat(patches: Patches, prototype: object): (sent: unknown) => Statement {
  let latest: Formatting | undefined
  patches.method<{ config: { queryFormat?: unknown } }>(prototype, 'format', function (original, args) {
    const text = original.apply(this, args)
    latest = this.config.queryFormat ? undefined : { template: args[0], values: args[1], text }
    return text
  })
  return (sent) => {
    const formatting = latest
    latest = undefined
    return statementOf(sent, formatting)
  }
}

const MAX_TEMPLATE = 10_000
/**
 * The drivers also replace a `?` within quotes, comments and names, and `??` stands for a name. This matches text in
 * which each `?` is a value by itself.
 */
const ONLY_VALUES =
  /^(?:[^?'"`#/\\-]|(?<=[\s(,=<>+*])\?(?=[\s),;=<>+*]|$)|`[^`?]*`|'[^'?\\]*'|"[^"?\\]*"|-(?!-)|\/(?!\*))*$/

const isScalar = (value: unknown): boolean =>
  typeof value === 'string' || typeof value === 'boolean' || value === null || Number.isFinite(value)

/** The template and its values where they mean the same as what was sent, since a template is analysed only once. */
export function statementOf(sent: unknown, formatting: Formatting | undefined): Statement {
  if (typeof sent !== 'string') return { sql: undefined }
  if (formatting?.text !== sent) return { sql: sent }
  const { template, values } = formatting
  if (typeof template !== 'string' || template === sent || template.length > MAX_TEMPLATE) return { sql: sent }
  const params = Array.isArray(values) ? [...values] : [values]
  return params.every(isScalar) && ONLY_VALUES.test(template) ? { sql: template, params } : { sql: sent }
}

const NOT_CODE =
  /(`[^`]*`)|'(?:[^'\\]+|\\.)*'?|"(?:[^"\\]+|\\.)*"?|\/\*M?!\d*|\/\*.*?(?:\*\/|$)|\*\/|(?:#|--\s)[^\n]*/gs
const STATEMENT = /(?:`[^`]*`|[^;`]+)+/g
const USE = /^\s*use\b\s*(?:`(.+)`|([^\s`]+))\s*$/is

/** The database that the last USE among the first `count` statements chose. */
export function databaseChosenBy(sql: string, count: number): string | undefined {
  if (!/use\b/i.test(sql)) return undefined
  const statements = sql.replace(NOT_CODE, (_all, name) => name ?? ' ').match(STATEMENT) ?? []
  const use = USE.exec(statements.slice(0, count).findLast((each) => USE.test(each)) ?? '')
  return use?.[1]?.replaceAll('``', '`') ?? use?.[2]
}
