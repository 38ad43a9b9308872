import type { Core } from '../core/core.ts'
import { RecentRefusals } from '../diagnostics/recent-refusals.ts'
import { joinTarget, parseGivenUrl, withoutParams } from '../http/url.ts'
import type { WarmOptions, WarmResult } from '../model/warm.ts'
import type { Popularity } from './popularity.ts'
import { warm } from './warm.ts'

/** `cache.warm()`, which closing the cache stops. */
export async function warmCache(core: Core, popularity: Popularity, options: WarmOptions): Promise<WarmResult> {
  const refusals = new RecentRefusals(core.reporter, (url) => url)
  const closing = new AbortController()
  const stop = (): void => closing.abort()
  core.hooks.closing.add(stop)
  try {
    return await warm(
      options,
      {
        popular: (count) => popularity.top(count),
        witness: (target) => refusals.get(target),
        clean(target) {
          const { path, query } = parseGivenUrl(target, 'warm()')
          return joinTarget({ path, query: withoutParams(query, core.settings.isIgnoredParam) })
        },
        onError: (error) => core.reporter.error(error),
      },
      closing.signal,
    )
  } finally {
    core.hooks.closing.delete(stop)
    refusals.close()
  }
}
