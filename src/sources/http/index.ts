import * as z from 'zod'
import { internalsOf } from '../../internals.ts'
import type { ResponseCache } from '../../model/cache.ts'
import type { Duration, Tag } from '../../model/types.ts'
import { checkOptions, field, listOf } from '../../options/check.ts'
import { show } from '../../support/errors.ts'
import { SourceHost } from '../host.ts'
import { Instrumentation } from '../instrumentation.ts'
import { lagField, writeFields } from '../options.ts'
import { watchCalls } from './channels.ts'
import { tagsOfChange, wholeOrigin } from './tags.ts'
import { warnings } from './warnings.ts'

export interface HttpOptions {
  /** The longest life of a page that called one of the origins and declares no lifetime. Default `'5m'`. */
  maxTtl?: Duration | undefined
  /** What a change invalidated is invalidated again after this long, for an API whose own CDN trails it. Default `0`. */
  lag?: Duration | undefined
  /** A further response header that lists an answer's tags. @example 'X-GraphQL-Keys' */
  tagHeader?: string | readonly string[] | undefined
  /** As on `clear`: the pages that a change invalidates are served while they are rendered again. */
  soft?: boolean | undefined
  /** As on `clear`: the most visited of the pages that a change invalidates are rendered again in the background. */
  rewarm?: boolean | undefined
}

export interface HttpTracking {
  /** Reports a change: at every origin or at one, and to all its content or to what has these tags. */
  changed(change?: { origin?: string | URL | undefined; tags?: Tag | readonly Tag[] | undefined }): Promise<void>
  /** Stops tracking. Closing the cache does this too. */
  close(): Promise<void>
}

const DEFAULT_MAX_TTL_MS = 5 * 60_000

const fields = {
  maxTtl: field.duration,
  lag: lagField,
  tagHeader: listOf(field.token, "a header's name, or a list of them"),
  ...writeFields,
} satisfies Record<keyof HttpOptions, z.ZodType>

const changeFields = {
  origin: z.union([z.string(), z.instanceof(URL)]).describe("an origin such as 'https://cms.example.com'"),
  tags: listOf(z.union([z.string(), z.number(), z.bigint()]).transform(String), "the API's tags, as text or numbers"),
}

/** What was given is not shown whole, since a URL may hold a password or a token. */
function checkOrigin(caller: string, given: unknown): string {
  const url = typeof given === 'string' || given instanceof URL ? URL.parse(String(given)) : null
  const takes = `pagekeep: ${caller} takes an origin such as 'https://cms.example.com'`
  if (!url || !/^https?:$/.test(url.protocol))
    throw new TypeError(`${takes}; got something that is not a URL beginning with http:// or https://`)
  if (url.href !== `${url.origin}/`)
    throw new TypeError(`${takes}, with no path, query or password. Pass ${show(url.origin)}`)
  return url.origin
}

/**
 * Makes each page depend on the APIs that it called, through `fetch`, undici or `node:http`. It changes no call.
 *
 * @example const cms = trackHttp(cache, ['https://cms.example.com'])
 */
export function trackHttp(
  cache: ResponseCache,
  origins: string | URL | readonly (string | URL)[],
  options?: HttpOptions,
): HttpTracking {
  const internals = internalsOf(cache, 'trackHttp()')
  const { reporter } = internals.core
  const tracked = new Set([origins].flat().map((origin) => checkOrigin('trackHttp()', origin)))
  if (tracked.size === 0) throw new TypeError('pagekeep: trackHttp() needs at least one origin')
  const { lag = 0, tagHeader = [], ...given } = checkOptions('trackHttp()', fields, options)
  reporter.checkLifetime(options?.maxTtl)
  const runtime = ['Bun', 'Deno'].find((name) => name in globalThis)
  if (runtime) reporter.warn(warnings.PAGEKEEP_HTTP_UNSUPPORTED(runtime))

  const host = new SourceHost(internals, 'http', {
    maxTtl: DEFAULT_MAX_TTL_MS,
    replicaLag: lag,
    everyPage: [],
    ...given,
  })
  const instrumentation = new Instrumentation()
  instrumentation.hosts = [host]
  const tagHeaders = ['x-cache-tags', ...tagHeader.map((name) => name.toLowerCase())]
  watchCalls({ host, instrumentation, tagHeaders }, tracked)

  return {
    async changed(change) {
      const { origin: named, tags } = checkOptions('changed()', changeFields, change)
      const origin = named === undefined ? undefined : checkOrigin('option "origin" of changed()', named)
      if (origin !== undefined && !tracked.has(origin))
        throw new TypeError(`pagekeep: changed() was given ${show(origin)}, which trackHttp() was not`)
      const reached = (each: string): string[] => (tags ? tagsOfChange(each, tags) : wholeOrigin(each))
      await host.invalidations.changed((origin === undefined ? [...tracked] : [origin]).flatMap(reached))
    },
    close: host.close,
  }
}
