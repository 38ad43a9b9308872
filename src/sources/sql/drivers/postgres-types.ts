/* As much of the package postgres as is used here. A comment names the version where only one has the field. */

export type Callback = (...args: unknown[]) => unknown

export interface Options {
  host: unknown
  port: unknown
  path: unknown
  database: unknown
  user: unknown
  socket: unknown
  max: number
  debug: unknown
  connection: Record<string, unknown>
  transform: {
    column: { from?: unknown; to?: (name: string) => string }
    value: { from?: Callback & { keys?: unknown } }
    row: { from?: unknown }
  }
}

export interface Instance {
  options: Options
  unsafe(text: string, params?: unknown[]): Pending
  begin(work: (sql: Instance) => Promise<unknown>): Promise<unknown>
  /** Version 4. */
  stats?: { leased: number }
  end(options: { timeout: number }): Promise<void>
  subscribe?: { sql?: Instance }
}

/** The driver's Query, which is sent once something waits for it. */
export interface Pending extends Promise<unknown> {
  /** `options` is version 4's. */
  handler: ((query: Pending) => void) & { options?: Options }
  cancelled?: unknown
  strings: readonly string[]
  executed: boolean
  active: boolean
  statement?: { types?: number[] } | null
  isRaw?: true | 'values'
  onlyDescribe?: boolean
  forEachFn?: Callback
  cursorFn?: Callback
  /** The server process that it was sent to. */
  state: { pid: number } | null
  /** Version 3. */
  canceller?: object
  string?: string
  parameters?: unknown[]
  /** Version 4. `parts` are the queries of a batch. */
  ownParsers?: unknown
  built?: { text: string; values: unknown[] } | null
  connection?: { status: string; closed: unknown }
  parts?: Pending[]
}

export type Rows = unknown[] & { command?: string | null; columns?: { name: string }[] | null }
