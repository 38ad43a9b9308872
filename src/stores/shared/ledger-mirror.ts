import { LRUCache } from 'lru-cache'
import {
  BUCKETS,
  bucketOf,
  type LedgerChange,
  type LedgerRecords,
  type LedgerView,
  ledgerLimits,
  mayBeSourceName,
  NARROW_MARK,
  type Stamp,
} from '../../model/ledger.ts'
import type { StoreDriver } from '../../model/store.ts'

const MAX_NAMES = 20_000

/** Only our own drivers follow their ledger's changes. With any other, each page is asked about. */
export interface MirroredDriver extends StoreDriver {
  mirror: LedgerMirror
  /** Records before it returns. It may block. */
  recordNow?(changes: readonly LedgerChange[]): void
}

export function isMirrored(driver: StoreDriver): driver is MirroredDriver {
  return 'mirror' in driver && driver.mirror instanceof LedgerMirror
}

/** A name or slot, and a revision that marked it. */
export type Mark = [name: string, revision: number]

/**
 * All that a shared ledger has recorded between two revisions, so that this process can check its pages without asking.
 * It follows the ledger as the stamp is read, and never replaces that read.
 */
export class LedgerMirror {
  /** How far it has followed. */
  stamp: Stamp | undefined
  /** It knows of every change after this revision. */
  #from = 0
  #lastWide = 0
  #selectors: LedgerView['selectors'][number][] = []
  /** Only ever peeked at, so the first to go is among the oldest. */
  readonly #marks = new LRUCache<string, number>({
    maxSize: MAX_NAMES,
    sizeCalculation: () => 1,
    dispose: (revision, _name, reason) => {
      if (reason === 'evict') this.#from = Math.max(this.#from, revision)
    },
  })
  readonly #buckets = new Float64Array(BUCKETS)
  #records: LedgerRecords | undefined

  /** Forgets everything, because the changes that lead to this stamp are not known. */
  restart(stamp: Stamp): void {
    if (stamp.epoch === this.stamp?.epoch && stamp.revision <= this.stamp.revision) return
    this.#marks.clear()
    this.#buckets.fill(0)
    this.#selectors = []
    this.#from = stamp.revision
    this.#lastWide = 0
    this.#moveTo(stamp)
  }

  /** Covers nothing until it is next restarted, at whatever stamp. */
  forget(): void {
    this.stamp = undefined
  }

  /**
   * Takes all the changes between two stamps of one epoch. Replies may overlap. Unless `isLog`, each name has only the last
   * revision that marked it.
   */
  advance(since: Stamp, stamp: Stamp, marks: readonly Mark[], selectors: LedgerView['selectors'], isLog = true): void {
    const own = this.stamp
    if (own?.epoch !== stamp.epoch || since.revision > own.revision) {
      this.restart(stamp)
      return
    }
    if (stamp.revision <= own.revision) return
    const narrow = new Set(isLog ? marks.filter(([name]) => name === NARROW_MARK).map(([, revision]) => revision) : [])
    for (const [name, revision] of marks) {
      if (revision > this.#lastWide && !narrow.has(revision) && mayBeSourceName(name)) this.#lastWide = revision
      this.#marks.set(name, revision)
      const bucket = bucketOf(name)
      this.#buckets[bucket] = Math.max(this.#buckets[bucket] ?? 0, revision)
    }
    this.#selectors.push(...selectors.filter(({ revision }) => revision > own.revision))
    const dropped = this.#selectors.splice(0, this.#selectors.length - ledgerLimits.selectors)
    this.#from = Math.max(this.#from, dropped.at(-1)?.revision ?? 0)
    this.#moveTo(stamp)
  }

  /** Undefined unless it covers all that has happened between these two stamps. */
  recordsFor(since: Stamp, stamp: Stamp): LedgerRecords | undefined {
    const own = this.stamp
    const isCovered = own?.epoch === stamp.epoch && own.revision >= stamp.revision && since.revision >= this.#from
    return isCovered ? this.#records : undefined
  }

  #moveTo(stamp: Stamp): void {
    this.stamp = stamp
    this.#records = {
      stamp,
      floor: 0,
      marks: this.#marks,
      buckets: this.#buckets,
      selectors: this.#selectors,
      lastWide: this.#lastWide,
    }
  }
}
