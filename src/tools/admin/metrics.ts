import type { ResponseCache } from '../../model/cache.ts'
import type { LocalOperations } from '../operations/local.ts'
import type { Report } from '../operations/operations.ts'

/** The size takes a walk of the store, which every process would otherwise make for every scrape. */
const SIZE_REUSE = 60_000

/** Each value with its labels. Those are only ever fixed words, so their number is bounded and they need no escaping. */
function family(name: string, type: string, help: string, samples: [labels: string, value: number][]): string {
  const lines = samples.map(([labels, value]) => `pagekeep_${name}${labels && `{${labels}}`} ${value}\n`)
  return `# HELP pagekeep_${name} ${help}\n# TYPE pagekeep_${name} ${type}\n${lines.join('')}`
}

/** In Prometheus's text format. */
export class Metrics {
  readonly #operations: LocalOperations
  readonly #invalidations = { done: 0, automatic: 0, failed: 0 }
  #size: { report: Promise<Report | undefined>; until: number } | undefined

  constructor(cache: ResponseCache, operations: LocalOperations) {
    this.#operations = operations
    cache.on('cleared', ({ automatic }) => this.#invalidations[automatic ? 'automatic' : 'done']++)
    cache.on('clearFailed', () => this.#invalidations.failed++)
  }

  async read(): Promise<string> {
    const size = await this.#readSize()
    const { hits, misses, bypasses, stores, errors, reasons, drifts } = this.#operations.counts()
    const by = (label: string, counts: Record<string, number>): [string, number][] =>
      Object.entries(counts).map(([name, count]) => [`${label}="${name}"`, count])
    const refusals = Object.fromEntries(reasons.map(({ reason, count }) => [reason, count]))
    return [
      family(
        'requests_total',
        'counter',
        'Requests that reached the cache.',
        by('result', { hit: hits, miss: misses, bypass: bypasses }),
      ),
      family('stored_total', 'counter', 'Pages stored.', [['', stores]]),
      family('not_stored_total', 'counter', 'Bypasses, and responses that were not stored.', by('reason', refusals)),
      family('invalidations_total', 'counter', 'Invalidations.', by('result', this.#invalidations)),
      family('drifts_total', 'counter', 'Pages that the audit found to differ.', by('kind', drifts)),
      family('errors_total', 'counter', 'Error events.', [['', errors]]),
      family('pages', 'gauge', 'Live pages in the store.', size ? [['', size.pages]] : []),
      family('bytes', 'gauge', 'Size of the live pages in the store.', size ? [['', size.bytes]] : []),
    ].join('')
  }

  /** The counters matter most when the store is down, so its failure only leaves the size out. */
  #readSize(): Promise<Report | undefined> {
    if (!this.#size || performance.now() >= this.#size.until) {
      const forget = (): undefined => {
        this.#size = undefined
      }
      this.#size = { report: this.#operations.report().catch(forget), until: performance.now() + SIZE_REUSE }
    }
    return this.#size.report
  }
}
