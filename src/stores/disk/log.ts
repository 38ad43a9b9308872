import type { LedgerChange, LedgerView, Stamp } from '../../model/ledger.ts'
import type { LedgerMirror, Mark } from '../shared/ledger-mirror.ts'
import type { Draft, Key, Table } from './table.ts'

/*
 * A copy of the ledger's latest changes, by which a process follows it. An older pagekeep records changes without it,
 * so a row counts only if it has the very stamp that is wanted. The section's name holds the version.
 *
 *   log1, <revision modulo the number of rows>  a `Row`
 */
export const logLimits = { rows: 1000, rowBytes: 2048 } as const

interface Row extends Stamp {
  /** Slots too. */
  names: readonly string[]
  selectors: readonly string[]
}

const keyOf = (revision: number): Key => ['log1', revision % logLimits.rows]

export function logChange(draft: Draft, { epoch, revision }: Stamp, change: LedgerChange): void {
  const { names = [], slots = [], selectors = [] } = change
  const row = Buffer.from(JSON.stringify({ epoch, revision, names: [...names, ...slots], selectors } satisfies Row))
  if (row.length <= logLimits.rowBytes) draft.putBytes(keyOf(revision), row)
}

/** Brings the mirror to this stamp. If a row is missing it starts again, and pages are asked about once. */
export function followLog(table: Table, mirror: LedgerMirror, stamp: Stamp): void {
  const since = mirror.stamp
  if (since?.epoch !== stamp.epoch) {
    mirror.restart(stamp)
    return
  }
  const marks: Mark[] = []
  const selectors: LedgerView['selectors'][number][] = []
  for (let revision = since.revision + 1; revision <= stamp.revision; revision++) {
    const row = table.json<Row>(keyOf(revision))
    if (row?.epoch !== stamp.epoch || row.revision !== revision) {
      mirror.restart(stamp)
      return
    }
    for (const name of row.names) marks.push([name, revision])
    for (const text of row.selectors) selectors.push({ revision, text })
  }
  mirror.advance(since, stamp, marks, selectors)
}
