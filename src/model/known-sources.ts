/** A kind of data that can be tracked. The tags of pages that read it begin `pagekeep-<name>:`. */
export interface KnownSource {
  readonly name: string
  /** The function that tracks it, and the entry point that exports that. */
  readonly tracker: string
  readonly entryPoint: string
  /** What its users call the whole, a part of it, and one item in a part. */
  readonly nouns: { readonly store: string; readonly collection: string; readonly record: string }
  /** For each option that bounds a page's lifetime, why it applied. */
  readonly bounds: Readonly<Record<string, string>>
  readonly drivers: readonly KnownDriver[]
}

export interface KnownDriver {
  readonly name: string
  /** What the tracker takes of it. */
  readonly argument: string
  /** The Keyv adapter that may be the one that loaded it. */
  readonly keyvAdapter?: string
  /** It is an ES module, so it is not in `require.cache`. */
  readonly isEsModule?: true
}

/**
 * Every source and its drivers. This is all that the code outside `sources/` knows of them, so that a process which has
 * loaded none, such as the command line, can still explain a stored page.
 */
export const knownSources: readonly KnownSource[] = [
  {
    name: 'sql',
    tracker: 'trackSql',
    entryPoint: 'pagekeep/sql',
    nouns: { store: 'database', collection: 'table', record: 'row' },
    bounds: {
      maxTtl: 'the limit for a page that read the database',
      clockTtl: 'since a query used the time or chance',
    },
    drivers: [
      { name: 'pg', argument: 'pg', keyvAdapter: '@keyv/postgres' },
      { name: 'postgres', argument: 'sql', isEsModule: true },
      { name: 'mysql2', argument: 'mysql2', keyvAdapter: '@keyv/mysql' },
      { name: 'mysql', argument: 'mysql' },
      { name: 'better-sqlite3', argument: 'Database' },
      { name: 'sqlite3', argument: 'sqlite3', keyvAdapter: '@keyv/sqlite' },
      { name: 'node:sqlite', argument: 'sqlite' },
    ],
  },
]
