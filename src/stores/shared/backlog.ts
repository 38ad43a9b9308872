import type { LedgerChange } from '../../model/ledger.ts'

const MAX_NAMES = 1000
const MAX_SELECTORS = 100

/** Invalidations that could not be recorded yet. When there are too many, they become one `clear()`. */
export class Backlog {
  #reset = false
  readonly #names = new Set<string>()
  readonly #slots = new Set<string>()
  readonly #selectors = new Set<string>()

  get isEmpty(): boolean {
    return !this.#reset && this.#names.size + this.#slots.size + this.#selectors.size === 0
  }

  add({ reset = false, names = [], slots = [], selectors = [] }: LedgerChange): void {
    for (const name of names) this.#names.add(name)
    for (const slot of slots) this.#slots.add(slot)
    for (const selector of selectors) this.#selectors.add(selector)
    // Slots are few by construction, and anyone can cause them, so they never force a clear.
    const overflows = this.#reset || reset || this.#names.size > MAX_NAMES || this.#selectors.size > MAX_SELECTORS
    if (overflows) this.take()
    this.#reset = overflows
  }

  /** Empties the backlog into one change, or gives undefined if it was empty. */
  take(): LedgerChange | undefined {
    if (this.isEmpty) return undefined
    const change = {
      reset: this.#reset,
      names: [...this.#names],
      slots: [...this.#slots],
      selectors: [...this.#selectors],
    }
    this.#reset = false
    for (const set of [this.#names, this.#slots, this.#selectors]) set.clear()
    return change
  }
}
