import { LRUCache } from 'lru-cache'
import { type LedgerRecords, type LedgerView, ledgerLimits, type Stamp } from '../../model/ledger.ts'

/** The records of one epoch, held in this process. Past a limit it drops the oldest, and raises `floor` over them. */
export class HeldRecords implements LedgerRecords {
  stamp: Stamp
  floor = 0
  lastWide = 0
  /** Only ever peeked at, so the first to go is among the oldest. */
  readonly names: LRUCache<string, number>
  /** These are never dropped. */
  readonly slots = new Map<string, number>()
  readonly marks = { peek: (name: string) => this.names.peek(name) ?? this.slots.get(name) }
  readonly selectors: LedgerView['selectors'][number][] = []
  buckets: Float64Array | undefined

  constructor(stamp: Stamp, maxNames: number) {
    this.stamp = stamp
    this.names = new LRUCache({
      maxSize: maxNames,
      sizeCalculation: () => 1,
      dispose: (revision, _name, reason) => {
        if (reason === 'evict') this.floor = Math.max(this.floor, revision)
      },
    })
  }

  addSelectors(selectors: LedgerView['selectors']): void {
    for (const selector of selectors) this.selectors.push(selector)
    const dropped = this.selectors.splice(0, this.selectors.length - ledgerLimits.selectors)
    this.floor = Math.max(this.floor, dropped.at(-1)?.revision ?? 0)
  }
}
