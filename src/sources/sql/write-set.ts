import { ANY_TABLE, EVERY_TABLE, MAX_ROWS, reaches, tableTagOf } from '../../invalidation/sql-tags.ts'

const MAX_NAMES = 200

/** Tags to clear, gathered over a transaction. However much it writes, they stay few. */
export class WriteSet {
  readonly #byTable = new Map<string, Set<string>>()
  /** What the writes set, as `ignore` takes it. Undefined once there is one that `ignore` could not stop. */
  #names: Set<string> | undefined = new Set()

  get names(): string[] | undefined {
    return this.#names && !this.#byTable.has(EVERY_TABLE) ? [...this.#names] : undefined
  }

  get isEmpty(): boolean {
    return this.#byTable.size === 0
  }

  add(tags: readonly string[], names?: readonly string[]): this {
    if (tags.length === 0) return this
    if (!names || (this.#names?.size ?? 0) + names.length > MAX_NAMES) this.#names = undefined
    for (const name of names ?? []) this.#names?.add(name)
    for (const tag of tags) {
      const table = tableTagOf(tag)
      const known = this.#byTable.get(table) ?? new Set()
      this.#byTable.set(table, known)
      if (tag === `${table}:*` || known.size > 2 * MAX_ROWS) this.#byTable.set(table, new Set([table, `${table}:*`]))
      else if (!known.has(`${table}:*`)) known.add(tag)
    }
    return this
  }

  reaches(read: string): boolean {
    if (this.isEmpty) return false
    if (read === ANY_TABLE || this.#byTable.has(EVERY_TABLE)) return true
    return [...(this.#byTable.get(tableTagOf(read)) ?? [])].some((written) => reaches(written, read))
  }

  list(): string[] {
    if (this.#byTable.has(EVERY_TABLE)) return [EVERY_TABLE]
    return this.isEmpty ? [] : [...[...this.#byTable.values()].flatMap((tags) => [...tags]), ANY_TABLE]
  }
}
