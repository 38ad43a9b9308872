import type { RevalidationFailure } from '../../../model/revalidation.ts'
import { parseSourceTag } from '../../../model/source-tags.ts'
import type { Read } from '../../host.ts'
import type { IsIgnored } from '../../options.ts'
import { lex } from '../analysis/lexer.ts'
import type { Database } from '../database.ts'
import { ANY_TABLE } from '../tags.ts'
import type { Result } from '../types.ts'
import { columnShownAs } from './statements.ts'
import { hashRows, UNUSABLE } from './values.ts'

/** Runs a read again within a time limit, while `isWanted`, and gives its rows as the app would get them. */
export type Repeat = (limitMs: number, isWanted: () => boolean) => Promise<readonly unknown[]>

/** A read that a connection has answered. */
export interface Answered extends Read {
  sql: string | undefined
  /** From `copyArguments`. */
  params: unknown
  result: Result | undefined
  database: Database
  repeat: Repeat
  /** Why it cannot be repeated, as far as its connection knows. */
  failure: RevalidationFailure | undefined
}

/** What is remembered of it. */
export interface KeptRead extends Pick<Answered, 'tags' | 'narrowTags' | 'params' | 'repeat'> {
  sql: string
  /** It is weak, so that a closed SQLite database can be freed. */
  database: WeakRef<Database>
  /** The places of the ignored columns in its rows. */
  masked: readonly number[]
  hash: string
  /** Whether its text has been found fit to run again. */
  isVetted: boolean
}

export function keep(read: Answered, isIgnored: IsIgnored): KeptRead | RevalidationFailure {
  const { sql, params, result, tags, narrowTags, repeat } = read
  if (read.failure) return read.failure
  if (sql === undefined || tags.includes(ANY_TABLE)) return 'statement'
  if (read.usesClock || params === UNUSABLE) return 'arguments'
  if (!result) return 'result'
  const masked = ignoredPlaces(read, sql, result, isIgnored)
  const hash = hashRows(result.rows, masked)
  if (hash === undefined) return 'result'
  return { sql, params, tags, narrowTags, repeat, database: new WeakRef(read.database), masked, hash, isVetted: false }
}

/** A column is left out only if each of the query's tables that has one of that name ignores it. */
function ignoredPlaces({ tags, database }: Answered, sql: string, result: Result, isIgnored: IsIgnored): number[] {
  const [first] = result.rows
  if (!first) return []
  const tables = [...new Set(tags.map((tag) => parseSourceTag(tag)?.collection ?? ''))].map((table) => ({
    table,
    columns: database.catalog?.relations.get(table)?.columns.map(({ name }) => name) ?? [],
  }))
  const hasIgnored = tables.some(({ table, columns }) => columns.some((column) => isIgnored(table, column)))
  if (!hasIgnored || tables.some(({ columns }) => columns.length === 0)) return []
  const tokens = lex(sql, database.dialect)?.tokens
  return (result.columns ?? Object.keys(first)).flatMap((output, place) => {
    const column = tokens && columnShownAs(output.toLowerCase(), tokens)
    const owners = tables.filter(({ columns }) => column && columns.includes(column))
    return owners.length > 0 && owners.every(({ table }) => isIgnored(table, column)) ? place : []
  })
}

/** In bytes, and roughly. */
export function weigh({ sql, params, tags, narrowTags = [] }: KeptRead): number {
  const weightOf = (value: unknown): number => {
    if (typeof value === 'string' || Buffer.isBuffer(value)) return 40 + 2 * value.length
    return Object(value) === value ? Object.values(value as object).reduce((sum, each) => sum + weightOf(each), 40) : 16
  }
  return 600 + weightOf([sql, params, tags, narrowTags])
}
