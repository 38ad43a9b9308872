import type { EventEmitter } from 'node:events'
import { performance } from 'node:perf_hooks'
import type { Statement, TextRows } from '../borrow.ts'

/** A connection that has been silent for this long is taken to have finished with its last statement. */
const QUIET_MS = 250

const START = String.raw`(?:^|[;\n]|\*/)[ \t]*`
const ASKS =
  /\b(?:row_count|found_rows)\s*\(|\bshow\s+(?:count\S*\s+)?(?:warnings|errors)\b|\bdiagnostics\s+(?:@|condition)|@@\S*(?:warning|error)_count/i
const CONTROLS = new RegExp(
  `${START}(set\\s+transaction|(?:un)?lock\\s+table|flush\\b[^;]*\\b(?:lock|export)|begin|start\\s+transaction|commit|rollback)`,
  'gi',
)
const SELECTS = /^\W*select\b[\s\S]*?\bfrom\b/i
const WRITES = /^\W*(?:insert|update|delete|replace)\b/i
const BEGINS = /^\W*(?:begin|start\s+transaction)\b/i
const COUNTS_ROWS = /\bsql_calc_found_rows\b/i
/** Most statements have none of these, and need no closer look. */
const NOTABLE = /row_count|found_rows|warning|error|diagnostics|transaction|lock|flush|begin|commit|rollback/i

/**
 * What the app's statements have left in a MySQL session that one of ours would spoil: the answers of ROW_COUNT(),
 * FOUND_ROWS() and SHOW WARNINGS, and a SET TRANSACTION that is still to be used.
 */
export class Leftovers {
  #isFresh: boolean
  #answeredAt = performance.now()
  /** That of the request which made the latest statement. */
  #response: WeakRef<{ writableEnded: boolean }> | undefined
  #hasAsked = false
  #hasCountedRows = false
  #hasSetTransaction = false
  #hasLockedTables = false

  /** A fresh connection has run no statement. */
  constructor(isFresh: boolean) {
    this.#isFresh = isFresh
  }

  /** To be told of each of the app's statements as it is answered. */
  note(sql = '', hasFailed = false, response?: { writableEnded: boolean }): void {
    this.#response = response && new WeakRef(response)
    this.#isFresh = false
    this.#answeredAt = performance.now()
    if (!hasFailed && this.#hasCountedRows && SELECTS.test(sql)) this.#hasCountedRows = false
    if (!hasFailed && this.#hasSetTransaction && WRITES.test(sql)) this.#hasSetTransaction = false
    if (!NOTABLE.test(sql)) return
    this.#hasAsked ||= ASKS.test(sql)
    this.#hasCountedRows ||= COUNTS_ROWS.test(sql)
    for (const [, words = ''] of sql.matchAll(CONTROLS)) {
      if (/^set/i.test(words)) this.#hasSetTransaction = true
      else if (/^(?:lock|flush)/i.test(words)) this.#hasLockedTables = true
      else if (/^unlock/i.test(words)) this.#hasLockedTables = false
      else this.#hasSetTransaction = false
    }
  }

  /** Whether a statement of ours can go now. It can before one of the app's that would replace the same answers. */
  allows(next: string | undefined): boolean {
    if (this.#hasSetTransaction || this.#hasLockedTables) return false
    if (this.#isFresh) return true
    const isKept = this.#hasAsked || this.#hasCountedRows
    if (next !== undefined) {
      if (ASKS.test(next)) return false
      if (SELECTS.test(next) || (!this.#hasCountedRows && (WRITES.test(next) || BEGINS.test(next)))) return true
    }
    const hasEnded = this.#response !== undefined && this.#response.deref()?.writableEnded !== false
    return !isKept && (hasEnded || performance.now() - this.#answeredAt >= QUIET_MS)
  }
}

export type Answer = (error: { fatal?: boolean } | null, rows: unknown, fields?: unknown[]) => void

/** A driver's `ConnectionConfig`. */
export interface Config {
  host?: string
  port?: number
  socketPath?: string
  user?: string
  database?: string | undefined
  stream?: object
  queryFormat?: unknown
  isServer?: boolean
}

/** What the connections of mysql and mysql2 have in common. */
export interface DriverConnection extends EventEmitter {
  config: Config
  _pool?: unknown
  format(sql: string, values: unknown): string
  resume(): void
}

/** Has `send` run a statement with its `parsing`, or else with options that give each field as text. */
export function textRows(
  connection: DriverConnection,
  { sql, params, parsing }: Statement,
  isAppWaiting: () => boolean,
  send: (options: object, answer: Answer) => void,
): Promise<TextRows> {
  // The app's own format gives `?` no known meaning.
  if (params && connection.config.queryFormat) throw new Error('the connection has a `queryFormat`')
  const text = params ? connection.format(sql, params) : sql
  const values: (string | null)[] = []
  const typeCast = (field: { string(): string | null }): unknown => values.push(field.string())
  return new Promise((resolve, reject) =>
    send({ ...(parsing ?? { typeCast }), sql: text, nestTables: false }, (error, parsed, fields = []) => {
      if (error) {
        reject(error)
        // The driver tells a query of a lost connection instead of emitting it, and the app would never hear.
        if (error.fatal && !connection._pool && !isAppWaiting() && connection.listenerCount('error') > 0)
          connection.emit('error', error)
        return
      }
      if (parsing) return resolve(parsed as TextRows)
      const rows: TextRows = []
      for (let at = 0; at < values.length; at += fields.length) rows.push(values.slice(at, at + fields.length))
      resolve(rows)
    }),
  )
}

const PARSING = `typeCast rowsAsArray dateStrings timezone supportBigNumbers bigNumberStrings decimalNumbers jsonStrings
  bigIntAsNumber decimalAsNumber autoJsonMap`.split(/\s+/)

/** Those of a query's options that decide how its rows are parsed. */
export function parsingOf(options: object = {}): object {
  const parsing: Record<string, unknown> = {}
  for (const name of PARSING) if (name in options) parsing[name] = (options as typeof parsing)[name]
  return parsing
}
