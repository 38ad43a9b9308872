import {
  BUCKETS,
  bucketOf,
  type LedgerChange,
  type LedgerRecords,
  type LedgerView,
  mayBeSourceName,
  NARROW_MARK,
  type Stamp,
} from '../../model/ledger.ts'
import type { StoreDriver } from '../../model/store.ts'
import { HeldRecords } from './held-records.ts'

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
  /** They have every change after their floor. */
  #records: HeldRecords | undefined
  readonly #buckets = new Float64Array(BUCKETS)

  /** How far it has followed. */
  get stamp(): Stamp | undefined {
    return this.#records?.stamp
  }

  /** Forgets everything, because the changes that lead to this stamp are not known. */
  restart(stamp: Stamp): void {
    if (stamp.epoch === this.stamp?.epoch && stamp.revision <= this.stamp.revision) return
    this.#records = new HeldRecords(stamp, MAX_NAMES)
    this.#records.floor = stamp.revision
    this.#records.buckets = this.#buckets.fill(0)
  }

  /** Covers nothing until it is next restarted, at whatever stamp. */
  forget(): void {
    this.#records = undefined
  }

  /**
   * Takes all the changes between two stamps of one epoch. Replies may overlap. Unless `isLog`, each name has only the last
   * revision that marked it.
   */
  advance(since: Stamp, stamp: Stamp, marks: readonly Mark[], selectors: LedgerView['selectors'], isLog = true): void {
    const own = this.#records
    if (own?.stamp.epoch !== stamp.epoch || since.revision > own.stamp.revision) {
      this.restart(stamp)
      return
    }
    if (stamp.revision <= own.stamp.revision) return
    const narrow = new Set(isLog ? marks.filter(([name]) => name === NARROW_MARK).map(([, revision]) => revision) : [])
    for (const [name, revision] of marks) {
      if (revision > own.lastWide && !narrow.has(revision) && mayBeSourceName(name)) own.lastWide = revision
      own.names.set(name, revision)
      const bucket = bucketOf(name)
      this.#buckets[bucket] = Math.max(this.#buckets[bucket] ?? 0, revision)
    }
    own.addSelectors(selectors.filter(({ revision }) => revision > own.stamp.revision))
    own.stamp = stamp
  }

  /** Undefined unless it covers all that has happened between these two stamps. */
  recordsFor(since: Stamp, stamp: Stamp): LedgerRecords | undefined {
    const own = this.#records
    const isCovered = own?.stamp.epoch === stamp.epoch && own.stamp.revision >= stamp.revision
    return isCovered && since.revision >= own.floor ? own : undefined
  }
}
