import { resolve } from 'node:path'
import * as z from 'zod'
import { internalsOf } from '../../internals.ts'
import type { ResponseCache } from '../../model/cache.ts'
import type { Page } from '../../model/page.ts'
import type { Duration } from '../../model/types.ts'
import { checkOptions, field } from '../../options/check.ts'
import { pathFilter } from '../../options/patterns.ts'
import { optionFields } from '../../options/schema.ts'
import { toPath } from '../../options/settings.ts'
import { badInput } from '../../support/errors.ts'
import { Folder } from './folder.ts'
import { Mirror } from './mirror.ts'

export interface StaticOptions {
  /** The directory that nginx serves, made if it is missing. The workers of one machine may share it. */
  dir: string | URL
  /** How often to look for expiry, changed files and other machines' invalidations. Default `'1s'`. */
  interval?: Duration | undefined
  /** Further pages are served by the app. Default 5,000. */
  maxPages?: number | undefined
  /** Paths, `/prefixes/*` and RegExps, as in the cache's `exclude` option. */
  include?: string | RegExp | readonly (string | RegExp)[] | undefined
  exclude?: string | RegExp | readonly (string | RegExp)[] | undefined
}

export interface StaticFiles {
  /** Resolves once the directory has caught up: waiting pages are written, and dead ones removed. */
  sync(): Promise<void>
  /** Stops, and removes the files. Closing the cache does so too. */
  close(): Promise<void>
}

const fields = {
  dir: field.path,
  interval: field.delay,
  maxPages: z.int().min(1).describe('a whole number above zero'),
  include: optionFields.exclude,
  exclude: optionFields.exclude,
} satisfies Record<keyof StaticOptions, z.ZodType>

/**
 * Mirrors shared pages to files that nginx serves without Node, by the `nginx.conf` in this package. Nothing in the app
 * runs for them, guards included.
 */
export function staticFiles(cache: ResponseCache, options: StaticOptions): StaticFiles {
  const { core } = internalsOf(cache, 'staticFiles()')
  const { dir, interval = 1000, maxPages = 5000, include, exclude } = checkOptions('staticFiles()', fields, options)
  if (dir === undefined) throw badInput('option "dir" of staticFiles()', 'a path or file URL', dir)
  for (const name of ['suffix', 'key'] as const) {
    if (core.settings[name])
      throw new TypeError(
        `pagekeep: staticFiles() cannot be used with the \`${name}\` option, since nginx cannot call it`,
      )
  }
  const mirror = new Mirror(core, new Folder(resolve(toPath(dir))), {
    interval,
    maxPages,
    isWanted: pathFilter(include, exclude),
  })
  const { hooks } = core
  const stored = (page: Page): void => mirror.offer(page, true)
  const served = (page: Page, _request: unknown, isStale: boolean): unknown => isStale || mirror.offer(page, false)
  const invalidated = mirror.invalidated.bind(mirror)
  const close = async (): Promise<void> => {
    hooks.stored.delete(stored)
    hooks.served.delete(served)
    await mirror.close()
    hooks.invalidated.delete(invalidated)
    hooks.closing.delete(close)
  }
  if (!core.settings.shadow) hooks.stored.add(stored)
  hooks.served.add(served)
  hooks.invalidated.add(invalidated)
  hooks.closing.add(close)
  return { sync: () => mirror.sync(), close }
}
