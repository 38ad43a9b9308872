import * as z from 'zod'
import { internalsOf } from '../../internals.ts'
import type { ResponseCache } from '../../model/cache.ts'
import type { Duration } from '../../model/types.ts'
import { checkOptions } from '../../options/check.ts'
import { badInput } from '../../support/errors.ts'
import { SourceHost } from '../host.ts'
import { instrument } from '../instrumentation.ts'
import { databaseFields } from '../options.ts'
import { followSchema } from '../schema.ts'
import { driverOf, mongoosesOn } from './driver.ts'
import { install } from './hooks.ts'
import { listen } from './listen.ts'
import { changedTags, mongoTags } from './tags.ts'
import { Watcher } from './watcher.ts'

export interface MongoOptions {
  /** Collections, or fields, whose writes invalidate no page. @example ['sessions', 'posts.views'] */
  ignore?: string | readonly string[] | undefined
  /** Collections that the app keeps in memory. A write to one invalidates every page and fragment. @example ['settings'] */
  everyPage?: string | readonly string[] | undefined
  /** A write marks its pages stale, so that they may be served while they are rendered again. Default `false`. */
  soft?: boolean | undefined
  /** After a write, the most visited of its pages are rendered again in the background. Default `false`. */
  rewarm?: boolean | undefined
  /** The longest life of a page that read the database and declares no lifetime. Default `'1h'`. */
  maxTtl?: Duration | undefined
  /** The longest life of a page whose query used the clock, chance or a collection with a TTL index. Default `'1m'`. */
  clockTtl?: Duration | undefined
  /** What a write invalidated is invalidated again after this long, for pages that were read from a secondary. Default `0`. */
  replicaLag?: Duration | undefined
  /** Hears of other programs' writes, on the app's own servers or at a connection string. It needs a replica set. */
  listen?: boolean | string | undefined
}

export interface MongoTracking {
  /**
   * Resolves once `listen` is listening, and the collections of each database that has been used so far have been listed.
   * It rejects if `listen` finds a standalone server.
   */
  readonly ready: Promise<void>
  /** Reports a write that was made elsewhere. With no collection, it is taken to have changed them all. */
  changed(...collections: (string | readonly string[])[]): Promise<void>
  /** Stops tracking, and takes the patch off the driver unless another cache tracks it. Closing the cache does this too. */
  close(): Promise<void>
}

const fields = {
  ...databaseFields("a collection such as 'sessions' or a field such as 'posts.views'"),
  listen: z.union([z.boolean(), z.string().min(1)]).describe('true, false or a connection string'),
} satisfies Record<keyof MongoOptions, z.ZodType>

/**
 * Makes each page depend on the collections and documents that it read, and each write invalidate those pages. `driver` is
 * the module mongoose or mongodb.
 *
 * @example trackMongo(cache, mongoose)
 */
export function trackMongo(cache: ResponseCache, driver: object, options?: MongoOptions): MongoTracking {
  const internals = internalsOf(cache, 'trackMongo()')
  const { listen: address, ...given } = checkOptions('trackMongo()', fields, options)
  for (const lifetime of [options?.maxTtl, options?.clockTtl]) internals.core.reporter.checkLifetime(lifetime)
  const found = driverOf(driver)
  const host = new SourceHost(internals, 'mongo', given)
  const watcher = instrument(
    host,
    found.Server,
    () => new Watcher(found),
    (created) => install(found, created),
  )
  const mongooses = mongoosesOn(found)
  for (const { client, name } of mongooses.flatMap(({ connections }) => connections))
    if (name && client?.topology?.isConnected()) watcher.catalogOf(client.topology, name)
  let listening: (() => Promise<unknown>) | undefined
  try {
    if (address) listening = listen(host, watcher, address === true ? undefined : address)
  } catch (cause) {
    host.close()
    // The string is not shown, since it may hold a password.
    throw new TypeError('pagekeep: option "listen" of trackMongo() is not a connection string that mongodb accepts', {
      cause,
    })
  }
  internals.trackedDrivers.add('mongodb')
  if (mongooses.length > 0) internals.trackedDrivers.add('mongoose')
  followSchema(host, () => watcher.reload())
  return {
    get ready() {
      return Promise.resolve(listening?.()).then(async () => {
        await Promise.all(watcher.databases.map(({ catalog }) => catalog.ready))
      })
    },
    async changed(...args) {
      const collections = args.flat()
      if (collections.some((name) => typeof name !== 'string' || name === ''))
        throw badInput('changed()', 'collection names', collections)
      if (args.length === 0) watcher.reload()
      await host.invalidations.changed(
        args.length === 0 ? [mongoTags.every] : collections.flatMap((name) => changedTags(name)),
      )
    },
    close: host.close,
  }
}
