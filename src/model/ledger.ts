import { fnv1a } from '../support/bytes.ts'

/*
 * Deleting keys cannot undo a render that is still under way, so each store keeps a ledger of invalidations instead.
 * A page carries the stamp at which its render began, and is judged against the ledger whenever it is read.
 */

/** A position in the ledger. */
export interface Stamp {
  /** Random, and replaced by `clear()` or whenever the ledger may have been lost or rolled back. */
  epoch: string
  /** Rises by one with each change. */
  revision: number
}

/** One invalidation, recorded atomically at the next revision. */
export interface LedgerChange {
  /** Start a new epoch, which invalidates every page. */
  reset?: boolean
  /** Names to mark with the new revision. */
  names?: readonly string[]
  /** Names from a small fixed set. They are marked and read like the others, but never dropped or counted to the limit. */
  slots?: readonly string[]
  /** Compound conditions, as opaque text, to list with the new revision. */
  selectors?: readonly string[]
}

/** What the ledger says about some names, read atomically with its stamp. */
export interface LedgerView extends Stamp {
  /** The highest revision of any record dropped to keep the ledger bounded. Older pages cannot be judged. */
  floor: number
  /** For each name asked about, in order, the revision that last marked it, or 0. */
  revisions: readonly number[]
  /** The selectors recorded after the revision asked about. */
  selectors: readonly { revision: number; text: string }[]
}

/** Records that this process holds, by which a page can be checked at once. */
export interface LedgerRecords {
  stamp: Stamp
  floor: number
  /** The revision that last marked a name or slot. */
  marks: { peek(name: string): number | undefined }
  /** Every name that has been marked, where the records can list them. */
  names?: { keys(): Iterable<string> }
  /** For each bucket, the latest revision that marked any name in it. It rules names out faster than `marks` does. */
  buckets?: ArrayLike<number>
  /** Oldest first. */
  selectors: LedgerView['selectors']
  /** The latest revision that may have marked a source's tags without their narrow ones. Undefined if that is not known. */
  lastWide?: number | undefined
}

/**
 * A change has this among its names if it marks all the narrow tags that it should. A released process never does, and
 * neither does a tag that is cleared by hand.
 * @internal
 */
export const NARROW_MARK = 'narrow'

/**
 * Whether a name may be that of a source's tag or namespace. A long one is kept as a digest, which could be anything.
 * @internal
 */
export const mayBeSourceName = (name: string): boolean => /^~?[tn](?:#|:pagekeep-)/.test(name)

/** @internal */
export const BUCKETS = 16_384

/**
 * Buckets are never stored, and a collision costs only a look at `marks`.
 * @internal
 */
export function bucketOf(name: string): number {
  const hash = fnv1a(name)
  return (hash ^ (hash >>> 15)) & (BUCKETS - 1)
}

/** How many records a ledger keeps before it drops the oldest and raises its floor. */
export const ledgerLimits = { names: 100_000, selectors: 1000 } as const

export function sizeOf({ names = [], slots = [], selectors = [] }: LedgerChange): number {
  return names.length + slots.length + selectors.length
}
