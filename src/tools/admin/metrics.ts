import { LRUCache } from 'lru-cache'
import type { Core } from '../../core/core.ts'
import { internalsOf } from '../../internals.ts'
import type { ResponseCache } from '../../model/cache.ts'
import { parseSourceTag, sourceOf } from '../../model/source-tags.ts'
import { shorten } from '../../support/text.ts'
import type { LocalOperations } from '../operations/local.ts'
import type { Report } from '../operations/operations.ts'

/** The size takes a walk of the store, which every process would otherwise make for every scrape. */
const SIZE_REUSE_MS = 60_000
/** How many routes, and how many tables, get a label of their own. */
const MAX_LABELS = 100
const MAX_LABEL_LENGTH = 200
/** The label of the rest, of pages with no route, and of writes whose table is unknown. */
const OTHER = 'other'

type RouteTally = Record<'hit' | 'miss' | 'renderMs', number>

/** A figure, which is left out if it is unknown, and its labels. */
type Sample = [value: number | undefined, labels?: Record<string, string>]

const escaped = (text: string): string => text.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n')

function family(name: string, help: string, samples: Sample[]): string {
  const [metric, type] = [`pagekeep_${name}`, name.endsWith('_total') ? 'counter' : 'gauge']
  const lines = samples.map(([value, labels = {}]) => {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escaped(text)}"`)
    return value === undefined ? '' : `${metric}${pairs.length > 0 ? `{${pairs.join()}}` : ''} ${value}\n`
  })
  return `# HELP ${metric} ${help}\n# TYPE ${metric} ${type}\n${lines.join('')}`
}

/** A sample for each count, with its key as the value of `label`. */
function by(label: string, counts: Record<string, number>, labels = {}): Sample[] {
  return Object.entries(counts).map(([key, count]) => [count, { ...labels, [label]: key }])
}

/** Gives the function that makes a name into a label. The first names keep theirs for good, so that no counter falls. */
function boundedLabels(): (name: string | undefined) => string {
  const kept = new Set<string>()
  return (name = OTHER) => {
    if (kept.has(name) || name === OTHER) return name
    // Two names that differ only in half a surrogate pair would be written as the same series.
    const label = shorten(name, MAX_LABEL_LENGTH).replace(/\p{Cs}/gu, '\ufffd')
    if (kept.size < MAX_LABELS) kept.add(label)
    return kept.has(label) ? label : OTHER
  }
}

/** Counts visitors' hits and misses by route, and the time that those misses took. */
function countRoutes({ hooks, reporter }: Core): Map<string, RouteTally> {
  const [routes, labelOf] = [new Map<string, RouteTally>(), boundedLabels()]
  function count(route: string | undefined, result: 'hit' | 'miss', renderMs = 0): void {
    const label = labelOf(route)
    let tally = routes.get(label)
    if (!tally) {
      tally = { hit: 0, miss: 0, renderMs: 0 }
      routes.set(label, tally)
    }
    tally[result]++
    tally.renderMs += renderMs
  }
  hooks.served.add((page, { isBackground }) => isBackground || count(page.route, 'hit'))
  // A miss begins before routing, so it is counted when it ends.
  hooks.stored.add((page, request) => !request || request.isBackground || count(page.route, 'miss', page.renderTime))
  reporter.on('skip', ({ route, duration, background }) => background || count(route, 'miss', duration))
  return routes
}

/** Counts the invalidations that tracked writes cause, by source and then by collection. */
function countWrites({ hooks }: Core): Map<string, Map<string, number>> {
  const [sources, labelOf] = [new Map<string, Map<string, number>>(), boundedLabels()]
  hooks.invalidating.add(({ isTrackedWrite, event: { tags } }) => {
    const source = isTrackedWrite && sourceOf(tags[0] ?? '')?.name
    if (!source) return
    const counts = sources.get(source) ?? new Map<string, number>()
    sources.set(source, counts)
    const names = tags.flatMap((tag) => parseSourceTag(tag)?.collection ?? [])
    for (const label of new Set(names.length > 0 ? names.map(labelOf) : [OTHER]))
      counts.set(label, (counts.get(label) ?? 0) + 1)
  })
  return sources
}

/** Gives the function that writes a cache's metrics in Prometheus's text format. */
export function startMetrics(cache: ResponseCache, operations: LocalOperations): () => Promise<string> {
  const { core } = internalsOf(cache, 'cacheAdmin()')
  const [routes, writes] = [countRoutes(core), countWrites(core)]
  const invalidations = { done: 0, automatic: 0, failed: 0 }
  cache.on('cleared', ({ automatic }) => invalidations[automatic ? 'automatic' : 'done']++)
  cache.on('clearFailed', () => invalidations.failed++)
  const reports = new LRUCache<string, Report>({ max: 1, ttl: SIZE_REUSE_MS, fetchMethod: () => operations.report() })

  return async () => {
    // The counters matter most when the store is down, so its failure only leaves the size out.
    const size = await reports.fetch('size').catch(() => undefined)
    const counts = operations.counts()
    const { hits: hit, misses: miss, bypasses: bypass, stores, errors, reasons, drifts, revalidations, shadow } = counts
    const refusals = Object.fromEntries(reasons.map(({ reason, count }) => [reason, count]))
    return [
      family('requests_total', 'Requests that reached the cache.', by('result', { hit, miss, bypass })),
      family('stored_total', 'Pages stored.', [[stores]]),
      family('not_stored_total', 'Bypasses, and responses that were not stored.', by('reason', refusals)),
      family('invalidations_total', 'Invalidations.', by('result', invalidations)),
      family('drifts_total', 'Pages that the audit found to differ.', by('kind', drifts)),
      revalidations
        ? family('revalidations_total', 'Pages served after a check, or why not.', by('result', revalidations))
        : '',
      family('errors_total', 'Error events.', [[errors]]),
      family('pages', 'Live pages in the store.', [[size?.pages]]),
      family('bytes', 'Size of the live pages in the store.', [[size?.bytes]]),
      family(
        'route_requests_total',
        'Hits and misses, by route.',
        [...routes].flatMap(([route, { hit, miss }]) => by('result', { hit, miss }, { route })),
      ),
      family(
        'route_render_seconds_total',
        'Time spent rendering for misses, by route.',
        [...routes].map(([route, { renderMs }]) => [Math.round(1000 * renderMs) / 1e6, { route }]),
      ),
      family(
        'writes_total',
        'Invalidations by tracked writes, by table.',
        [...writes].flatMap(([source, tables]) => by('table', Object.fromEntries(tables), { source })),
      ),
      shadow
        ? family(
            'shadow_total',
            'Requests that would have been hits, and those of them whose answer differed.',
            by('result', { would_hit: shadow.wouldHit, differed: shadow.differed }),
          )
        : '',
    ].join('')
  }
}
