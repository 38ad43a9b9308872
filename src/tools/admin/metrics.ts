import { LRUCache } from 'lru-cache'
import type { ResponseCache } from '../../model/cache.ts'
import type { LocalOperations } from '../operations/local.ts'
import type { Report } from '../operations/operations.ts'

/** The size takes a walk of the store, which every process would otherwise make for every scrape. */
const SIZE_REUSE_MS = 60_000

/** `values` is one figure, or a figure for each value of `label`. Those are fixed words, so they are few and need no escaping. */
function family(name: string, help: string, values: number | Record<string, number> = {}, label = ''): string {
  const samples =
    typeof values === 'number'
      ? [` ${values}`]
      : Object.entries(values).map(([key, count]) => `{${label}="${key}"} ${count}`)
  const [metric, type] = [`pagekeep_${name}`, name.endsWith('_total') ? 'counter' : 'gauge']
  return `# HELP ${metric} ${help}\n# TYPE ${metric} ${type}\n${samples.map((sample) => `${metric}${sample}\n`).join('')}`
}

/** Gives the function that writes a cache's metrics in Prometheus's text format. */
export function startMetrics(cache: ResponseCache, operations: LocalOperations): () => Promise<string> {
  const invalidations = { done: 0, automatic: 0, failed: 0 }
  cache.on('cleared', ({ automatic }) => invalidations[automatic ? 'automatic' : 'done']++)
  cache.on('clearFailed', () => invalidations.failed++)
  const reports = new LRUCache<string, Report>({ max: 1, ttl: SIZE_REUSE_MS, fetchMethod: () => operations.report() })

  return async () => {
    // The counters matter most when the store is down, so its failure only leaves the size out.
    const size = await reports.fetch('size').catch(() => undefined)
    const counts = operations.counts()
    const { hits: hit, misses: miss, bypasses: bypass, stores, errors, reasons, drifts, revalidations } = counts
    const refusals = Object.fromEntries(reasons.map(({ reason, count }) => [reason, count]))
    return [
      family('requests_total', 'Requests that reached the cache.', { hit, miss, bypass }, 'result'),
      family('stored_total', 'Pages stored.', stores),
      family('not_stored_total', 'Bypasses, and responses that were not stored.', refusals, 'reason'),
      family('invalidations_total', 'Invalidations.', invalidations, 'result'),
      family('drifts_total', 'Pages that the audit found to differ.', drifts, 'kind'),
      revalidations
        ? family('revalidations_total', 'Pages served after a check, or why not.', revalidations, 'result')
        : '',
      family('errors_total', 'Error events.', errors),
      family('pages', 'Live pages in the store.', size?.pages),
      family('bytes', 'Size of the live pages in the store.', size?.bytes),
    ].join('')
  }
}
