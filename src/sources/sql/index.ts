import type * as z from 'zod'
import { Counter } from '../../diagnostics/counter.ts'
import { internalsOf } from '../../internals.ts'
import type { ResponseCache } from '../../model/cache.ts'
import type { Duration } from '../../model/types.ts'
import { checkOptions, field } from '../../options/check.ts'
import { allOf } from '../../support/awaitable.ts'
import { badInput } from '../../support/errors.ts'
import { SourceHost } from '../host.ts'
import type { Listener } from '../listener.ts'
import { databaseFields } from '../options.ts'
import { followSchema } from '../schema.ts'
import { attach } from './drivers/index.ts'
import { connectorFor } from './listen/connections.ts'
import { listenToPostgres } from './listen/index.ts'
import { type PrismaExtension, prismaExtension, warnOfBarePrisma } from './prisma.ts'
import { startRevalidating } from './revalidate/index.ts'
import { EVERY_TABLE } from './tags.ts'
import { warnings } from './warnings.ts'
import type { Watcher } from './watcher.ts'

export { type TriggerOptions, triggerSql } from './listen/triggers.ts'

export interface SqlOptions {
  /** Tables, or columns, whose writes invalidate no page. @example ['sessions', 'posts.views'] */
  ignore?: string | readonly string[] | undefined
  /** Tables that the app keeps in memory. A write to one invalidates every page and fragment. @example ['settings'] */
  everyPage?: string | readonly string[] | undefined
  /** A write marks its pages stale, so that they may be served while they are rendered again. Default `false`. */
  soft?: boolean | undefined
  /** After a write, the most visited of its pages are rendered again in the background. Default `false`. */
  rewarm?: boolean | undefined
  /** A page that a write has invalidated is served if its reads still give the same results. Default `false`. */
  revalidate?: boolean | undefined
  /** The longest life of a page that read the database and declares no lifetime. Default `'1h'`. */
  maxTtl?: Duration | undefined
  /** The longest life of a page whose query used the clock or chance. Default `'1m'`. */
  clockTtl?: Duration | undefined
  /** What a write invalidated is invalidated again after this long, for pages that were read from a replica. Default `0`. */
  replicaLag?: Duration | undefined
  /** PostgreSQL: a connection string or config on which to hear of other programs' writes. It needs `triggerSql()`. */
  listen?: string | object | undefined
}

export interface SqlTracking {
  /** Resolves once `listen` is listening, and the catalog of each database that has been used so far has been read. */
  readonly ready: Promise<void>
  /** Reports a write that was made elsewhere. With no table, it is taken to have changed them all. */
  changed(...tables: (string | readonly string[])[]): Promise<void>
  /** For Prisma, which sends several requests' queries together. @example new PrismaClient(…).$extends(tracking.prisma) */
  readonly prisma: PrismaExtension
  /** Stops tracking, and takes the patch off the driver unless another cache tracks it. Closing the cache does this too. */
  close(): Promise<void>
}

const fields = {
  ...databaseFields("a table such as 'sessions' or a column such as 'posts.views'"),
  revalidate: field.flag,
} satisfies Record<keyof SqlOptions, z.ZodType>

/** Pages stored with no read seen in any render, after which the app is taken to use another copy of the driver. */
const MAX_UNSEEN_PAGES = 20

/**
 * Makes each page depend on the tables and rows that it read, and each write invalidate those pages. `driver` is the
 * module pg, mysql2, mysql, mariadb, better-sqlite3, libsql, sqlite3 or node:sqlite, or an instance of postgres. ORMs built
 * on it are covered, though Prisma also needs `tracking.prisma`.
 *
 * @example trackSql(cache, pg)
 */
export function trackSql(cache: ResponseCache, driver: object, options?: SqlOptions): SqlTracking {
  const internals = internalsOf(cache, 'trackSql()')
  const { reporter } = internals.core
  const { listen, ...given } = checkOptions('trackSql()', fields, options)
  for (const lifetime of [options?.maxTtl, options?.clockTtl]) reporter.checkLifetime(lifetime)
  const host = new SourceHost(internals, 'sql', given)
  let watcher: Watcher
  let listener: Listener | undefined
  try {
    const attached = attach(driver, host)
    const { name, missing } = attached
    watcher = attached.watcher
    if (listen !== undefined) listener = listenToPostgres(host, connectorFor(name, attached.driver, listen))
    if (missing) reporter.warn(warnings.PAGEKEEP_SQL_UNSUPPORTED(name, missing))
    else warnOfUnseenQueries(host, watcher, name)
    internals.trackedDrivers.add(name)
  } catch (error) {
    host.close()
    throw error
  }
  host.allowQualifiers(['public', ...watcher.databases.flatMap(({ catalog }) => catalog?.schemas ?? [])])
  if (given.revalidate) startRevalidating(host)
  followSchema(host, () => allOf(watcher.databases.map((database) => database.reload())))
  return {
    get ready() {
      return Promise.all([listener?.ready, ...watcher.databases.map((each) => each.ready())]).then(() => undefined)
    },
    async changed(...args) {
      const tables = args.flat()
      if (tables.some((table) => typeof table !== 'string' || table === ''))
        throw badInput('changed()', 'table names', tables)
      const tags = args.length === 0 ? [EVERY_TABLE] : await tagsOfTables(watcher, tables)
      await host.invalidations.changed(tags)
    },
    prisma: prismaExtension,
    close: host.close,
  }
}

/** As pages are stored, checks that the driver is the one in use, and that its queries can be told apart. */
function warnOfUnseenQueries(host: SourceHost, watcher: Watcher, driver: string): void {
  const { core } = host
  const unseen = new Counter(MAX_UNSEEN_PAGES)
  host.listen(core.hooks.stored, ({ tags }) => {
    if (watcher.hasSeenRead) return warnOfBarePrisma(core)
    // It read through another tracked driver, or shows a fragment that another process rendered.
    if (tags.some((tag) => tag.startsWith(host.tags.prefix))) return
    if (unseen.add()) core.reporter.warn(warnings.PAGEKEEP_SQL_UNSEEN(driver, unseen.limit))
  })
}

/** Without a catalog, the cascades and triggers that such a write set off cannot be known. */
async function tagsOfTables({ databases }: Watcher, tables: readonly string[]): Promise<string[]> {
  await Promise.all(databases.map((database) => database.ready()))
  return tables.flatMap((table) => {
    const tags = databases.flatMap((database) => database.writesTo(table.toLowerCase().split('.').at(-1) ?? ''))
    return tags.length > 0 ? tags : [EVERY_TABLE]
  })
}
