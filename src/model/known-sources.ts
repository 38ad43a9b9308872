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
  /** Whether its tracker has no `ignore` option, since it sees no write within a render. */
  readonly isReadOnly?: true
  /** Whether its reads can have narrow tags, which each of its writes must then invalidate. */
  readonly hasNarrowTags?: true
  readonly drivers: readonly KnownDriver[]
}

/** A package through which an app reaches its data. */
export interface KnownClient {
  readonly name: string
  /** The Keyv adapter that may be the one that loaded it. */
  readonly keyvAdapter?: string
  /** It can be loaded as an ES module, which is not in `require.cache`. */
  readonly isEsModule?: true
  /** A global that it sets to true as it loads, for one that may be generated outside `node_modules`. */
  readonly global?: string
  /** Its module is known by having all of these. So is a class of that name, or an instance of one. */
  readonly exports?: readonly string[]
}

export interface KnownDriver extends KnownClient {
  /** What the tracker takes of it. */
  readonly argument: string
  /** What else its users need to know, in whole sentences. */
  readonly caveat?: string
}

export interface UntrackableClient extends KnownClient {
  /** What to do instead, in whole sentences. */
  readonly advice: string
}

/** Any code can call an API, so this source has no drivers. */
export const upstreamApis: KnownSource = {
  name: 'http',
  tracker: 'trackHttp',
  entryPoint: 'pagekeep/http',
  isReadOnly: true,
  nouns: { store: 'API', collection: 'origin', record: 'tag' },
  bounds: { maxTtl: 'the limit for a page that called an API' },
  drivers: [],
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
    hasNarrowTags: true,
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
      {
        name: 'mariadb',
        argument: 'mariadb',
        isEsModule: true,
        caveat: 'Load mariadb as the code that queries does, since `import` and `require` give separate copies.',
      },
      { name: 'better-sqlite3', argument: 'Database' },
      {
        name: 'libsql',
        argument: 'Database',
        caveat: "`Database` is libsql's default export. It covers @libsql/client only for a `file:` URL.",
      },
      { name: 'sqlite3', argument: 'sqlite3', keyvAdapter: '@keyv/sqlite' },
      { name: 'node:sqlite', argument: 'sqlite' },
    ],
  },
  {
    name: 'mongo',
    tracker: 'trackMongo',
    entryPoint: 'pagekeep/mongodb',
    nouns: { store: 'database', collection: 'collection', record: 'document' },
    bounds: {
      maxTtl: 'the limit for a page that read the database',
      clockTtl: 'since a query used the time, chance or documents that expire',
    },
    drivers: [
      { name: 'mongoose', argument: 'mongoose', exports: ['Mongoose'] },
      { name: 'mongodb', argument: 'mongodb', exports: ['MongoClient'], keyvAdapter: '@keyv/mongo' },
    ],
  },
  upstreamApis,
]

/** Every driver, with the line that tracks it. */
export const trackableClients: readonly (KnownDriver & { advice: string })[] = knownSources.flatMap(
  ({ drivers, tracker, entryPoint }) =>
    drivers.map((driver) => {
      const call = `Add \`${tracker}(cache, ${driver.argument})\`, with \`import { ${tracker} } from '${entryPoint}'\`.`
      return { ...driver, advice: `${call} It must be given the cache that is mounted. ${driver.caveat ?? ''}`.trim() }
    }),
)

export const PRISMA_GLOBAL = 'NODE_CLIENT'

const BY_HAND = 'Tag the pages that read it and call `cache.invalidate()` after each write, or give them a `ttl`.'

const switchTo = (driver: string): string =>
  `Query the same database through ${driver}, and add \`trackSql(cache, ${driver})\` from 'pagekeep/sql'.`

/** Clients that no tracker takes. One that is built on another comes before it. */
export const untrackableClients: readonly UntrackableClient[] = [
  { name: 'mssql', exports: ['ConnectionPool', 'TYPES'], advice: BY_HAND },
  { name: 'tedious', advice: BY_HAND },
  { name: '@electric-sql/pglite', exports: ['PGlite'], isEsModule: true, advice: BY_HAND },
  {
    name: '@libsql/client',
    exports: ['LibsqlError'],
    isEsModule: true,
    advice: `For a \`file:\` URL, pass trackSql() the default export of libsql. A remote database is not seen. ${BY_HAND}`,
  },
  { name: '@neondatabase/serverless', exports: ['neon'], isEsModule: true, advice: switchTo('pg') },
  { name: '@planetscale/database', exports: ['connect', 'cast', 'hex'], isEsModule: true, advice: switchTo('mysql2') },
  {
    name: 'pg-native',
    exports: ['Client', 'Pool', 'defaults', '_pools'],
    advice: 'Use pg without `pg.native` or NODE_PG_FORCE_NATIVE, and pass trackSql() that.',
  },
  {
    name: '@prisma/client',
    exports: ['PrismaClient'],
    global: PRISMA_GLOBAL,
    isEsModule: true,
    advice:
      "Prisma's own engine uses no driver. Give the client a driver adapter, such as @prisma/adapter-pg or @prisma/adapter-mariadb, pass trackSql() the driver beneath that, and add `.$extends(tracking.prisma)`.",
  },
]
