import * as z from 'zod'
import { EVERY_TABLE } from '../../invalidation/sql-tags.ts'
import { internalsOf } from '../../internals.ts'
import type { ResponseCache } from '../../model/cache.ts'
import type { Duration } from '../../model/types.ts'
import { checkOptions, field, listOf } from '../../options/check.ts'
import { badInput } from '../../support/errors.ts'
import { attach } from './attach.ts'
import { checkAsPagesAreStored } from './checks.ts'
import { type Listener, listenForWrites } from './listen/index.ts'
import { type PrismaExtension, prismaExtension } from './prisma.ts'
import { Tracker } from './tracker.ts'
import type { Watcher } from './watcher.ts'
import { WriteSet } from './write-set.ts'

export { type TriggerOptions, triggerSql } from './listen/triggers.ts'

export interface SqlOptions {
  /** Tables, or columns, whose writes end no page. @example ['sessions', 'posts.views'] */
  ignore?: string | readonly string[] | undefined
  /** The longest life of a page that read the database and declares no lifetime. Default `'1h'`. */
  maxTtl?: Duration | undefined
  /** The longest life of a page whose query used the clock or chance. Default `'1m'`. */
  clockTtl?: Duration | undefined
  /** What a write cleared is cleared again after this long, for pages that were read from a replica. Default `0`. */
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

const name = z
  .string()
  .trim()
  .regex(/^[^.,]+(\.[^.,]+)?$/)

const fields = {
  ignore: listOf(name, "a table such as 'sessions' or a column such as 'posts.views', or a list of them"),
  maxTtl: field.duration,
  clockTtl: field.duration,
  replicaLag: field.duration
    .refine((time) => time <= 3_600_000)
    .describe("a duration of at most an hour, such as '2s'"),
  listen: z
    .union([field.text, z.custom<object>((value) => Object(value) === value)])
    .describe('a connection string or config'),
} satisfies Record<keyof SqlOptions, z.ZodType>

/**
 * Makes each page depend on the tables and rows that it read, and each write end those pages. `driver` is the module pg,
 * mysql2, mysql, better-sqlite3, sqlite3 or node:sqlite, or an instance of postgres. Every ORM built on it is covered.
 *
 * @example trackSql(cache, pg)
 */
export function trackSql(cache: ResponseCache, driver: object, options?: SqlOptions): SqlTracking {
  const internals = internalsOf(cache, 'trackSql()')
  const { hooks, reporter } = internals.core
  const { listen, ...given } = checkOptions('trackSql()', fields, options)
  for (const lifetime of [options?.maxTtl, options?.clockTtl]) reporter.warnings.lifetime(lifetime)
  const tracker = new Tracker(internals, { ignore: [], maxTtl: 3_600_000, clockTtl: 60_000, replicaLag: 0, ...given })
  const { watcher, adapter, detach } = attach(driver, tracker)
  let listener: Listener | undefined
  try {
    if (listen !== undefined) listener = listenForWrites(tracker, { name: adapter.name, driver, config: listen })
  } catch (error) {
    detach()
    throw error
  }
  const stopChecking = checkAsPagesAreStored(tracker, watcher, adapter.name)
  internals.trackedDrivers.add(adapter.name)

  const close = async (): Promise<void> => {
    if (!hooks.closing.delete(close)) return
    detach()
    stopChecking()
    // In this order, since the last notification may leave the tracker a purge to wait for.
    await listener?.close()
    await tracker.close()
  }
  hooks.closing.add(close)
  return {
    get ready() {
      return Promise.all([listener?.ready, ...watcher.databases.map((each) => each.load())]).then(() => undefined)
    },
    async changed(...args) {
      const tables = args.flat()
      if (tables.some((table) => typeof table !== 'string' || table === ''))
        throw badInput('changed()', 'table names', tables)
      const tags = args.length === 0 ? [EVERY_TABLE] : await tagsOfTables(watcher, tables)
      await tracker.changed(new WriteSet().add(tags).list())
    },
    prisma: prismaExtension,
    close,
  }
}

/** Without a catalog, the cascades and triggers that such a write set off cannot be known. */
async function tagsOfTables({ databases }: Watcher, tables: readonly string[]): Promise<string[]> {
  await Promise.all(databases.map((database) => database.load()))
  return tables.flatMap((table) => {
    const tags = databases.flatMap((database) => database.writesTo(table.toLowerCase().split('.').at(-1) ?? ''))
    return tags.length > 0 ? tags : [EVERY_TABLE]
  })
}
