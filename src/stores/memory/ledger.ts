import { randomUUID } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import {
  type LedgerChange,
  type LedgerRecords,
  type LedgerView,
  ledgerLimits,
  mayBeSourceName,
  NARROW_MARK,
  type Stamp,
} from '../../model/ledger.ts'

export class MemoryLedger {
  head: Stamp = { epoch: randomUUID(), revision: 0 }
  #floor = 0
  #lastWide = 0
  readonly #slots = new Map<string, number>()
  #selectors: { revision: number; text: string }[] = []
  /** Only ever peeked at, so the least recently used name is the one with the oldest revision. */
  readonly #names = new LRUCache<string, number>({
    maxSize: ledgerLimits.names,
    sizeCalculation: () => 1,
    dispose: (revision, _name, reason) => {
      if (reason === 'evict') this.#raiseFloor(revision)
    },
  })
  readonly #marks = { peek: (name: string) => this.#names.peek(name) ?? this.#slots.get(name) }

  read(names: readonly string[], since: number): LedgerView {
    return {
      epoch: this.head.epoch,
      revision: this.head.revision,
      floor: this.#floor,
      revisions: names.map((name) => this.#marks.peek(name) ?? 0),
      selectors: this.#selectors.slice(this.#selectors.findLastIndex(({ revision }) => revision <= since) + 1),
    }
  }

  get records(): LedgerRecords {
    return {
      stamp: this.head,
      floor: this.#floor,
      marks: this.#marks,
      selectors: this.#selectors,
      lastWide: this.#lastWide,
    }
  }

  record({ reset, names = [], slots = [], selectors = [] }: LedgerChange): void {
    const revision = this.head.revision + 1
    this.head = { epoch: reset ? randomUUID() : this.head.epoch, revision }
    if (reset) {
      this.#names.clear()
      this.#slots.clear()
      this.#selectors = []
    }
    if (!names.includes(NARROW_MARK) && names.some(mayBeSourceName)) this.#lastWide = revision
    for (const name of names) this.#names.set(name, revision)
    for (const slot of slots) this.#slots.set(slot, revision)
    for (const text of selectors) this.#selectors.push({ revision, text })
    const dropped = this.#selectors.splice(0, this.#selectors.length - ledgerLimits.selectors)
    this.#raiseFloor(dropped.at(-1)?.revision ?? 0)
  }

  #raiseFloor(revision: number): void {
    this.#floor = Math.max(this.#floor, revision)
  }
}
