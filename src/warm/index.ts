import { joinTarget, parseGivenUrl, withoutParams } from '../http/url.ts'
import type { Internals } from '../internals.ts'
import { RecentRefusals } from '../report/recent-refusals.ts'
import type { WarmOptions, WarmResult } from './types.ts'
import { warm } from './warm.ts'

/** `cache.warm()`, which closing the cache stops. */
export async function warmCache({ core, popularity, onClose }: Internals, options: WarmOptions): Promise<WarmResult> {
  const refusals = new RecentRefusals(core.reporter, (url) => url)
  const closing = new AbortController()
  const stop = (): void => closing.abort()
  onClose.add(stop)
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
    onClose.delete(stop)
    refusals.close()
  }
}
