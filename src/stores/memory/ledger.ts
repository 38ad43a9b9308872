import { randomUUID } from 'node:crypto'
import {
  type LedgerChange,
  type LedgerView,
  ledgerLimits,
  mayBeSourceName,
  NARROW_MARK,
  type Stamp,
} from '../../model/ledger.ts'
import { HeldRecords } from '../shared/held-records.ts'

const startEpoch = (): HeldRecords => new HeldRecords({ epoch: randomUUID(), revision: 0 }, ledgerLimits.names)

export class MemoryLedger {
  records = startEpoch()

  get head(): Stamp {
    return this.records.stamp
  }

  read(names: readonly string[], since: number): LedgerView {
    const { stamp, floor, marks, selectors } = this.records
    const revisions = names.map((name) => marks.peek(name) ?? 0)
    return { ...stamp, floor, revisions, selectors: selectors.filter(({ revision }) => revision > since) }
  }

  record({ reset, names = [], slots = [], selectors = [] }: LedgerChange): void {
    const revision = this.head.revision + 1
    if (reset) this.records = startEpoch()
    const { records } = this
    records.stamp = { epoch: records.stamp.epoch, revision }
    if (!names.includes(NARROW_MARK) && names.some(mayBeSourceName)) records.lastWide = revision
    for (const name of names) records.names.set(name, revision)
    for (const slot of slots) records.slots.set(slot, revision)
    records.addSelectors(selectors.map((text) => ({ revision, text })))
  }
}
