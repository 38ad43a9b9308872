import type { BoundCause } from '../../model/bounds.ts'
import { knownSources } from '../../model/known-sources.ts'
import type { PageSummary } from '../../model/page.ts'
import { sourceOf } from '../../model/source-tags.ts'
import type { PageEntry } from '../../model/types.ts'

export const EXPIRY_CAUSES: Record<PageEntry['expiryCause'], string> = {
  route: "the route's `ttl`",
  header: 'a response header, such as `Cache-Control`',
  default: 'the `ttl` option',
  registered: 'an expiry that the render registered',
}

function describeBound(cause: BoundCause): string | undefined {
  if (cause === 'render') return 'an expiry that the render registered, as with `expireAt()`'
  if (cause === 'fragment') return 'the lifetime of a fragment in it'
  const source = knownSources.find(({ name }) => name === cause.source)
  return source && `\`${source.tracker}\`'s \`${cause.option}\`, ${source.bounds[cause.option]}`
}

/** What set the end of a page's lifetime. */
export function describeExpiry({ lifetime, tags }: PageSummary): string {
  const { bounds, cause, isCapped, staleAt } = lifetime
  const source = !bounds && isCapped ? tags.map(sourceOf).find(Boolean) : undefined
  const setBy = source ? { source: source.name, option: 'maxTtl' } : bounds?.find(({ at }) => at === staleAt)?.cause
  return (setBy && describeBound(setBy)) ?? EXPIRY_CAUSES[cause]
}
