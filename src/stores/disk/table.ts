import type { RootDatabase } from 'lmdb'

export type Key = (string | number)[]
export type Engine = RootDatabase<Buffer, Key>

/** Sorts after every number and all ASCII text. */
const LAST = '\uffff'

/** The database as one ordered table of bytes and JSON. The first part of a key names its section. */
export class Table {
  protected readonly db: Engine

  constructor(db: Engine) {
    this.db = db
  }

  bytes(key: Key): Buffer | undefined {
    return this.db.getBinary(key)
  }

  json<Value>(key: Key): Value | undefined {
    const bytes = this.bytes(key)
    return bytes && (JSON.parse(bytes.toString()) as Value)
  }

  /** A section's committed keys in order, starting at `from`. */
  keys<Found extends Key>(section: string, limit: number, from: Key = []): Found[] {
    return [...this.range(section, from, limit)] as Found[]
  }

  protected range(section: string, from: Key, limit?: number): Iterable<Key> {
    return this.db.getKeys({ start: [section, ...from], end: [section, LAST], limit })
  }
}

/** No bytes means removal. */
type Edit = { key: Key; bytes: Buffer | undefined }

/** The table with edits that are not committed yet. It is read and applied within one turn of the event loop. */
export class Draft extends Table {
  readonly #edits = new Map<string, Edit>()
  /** For each section, a key before which every committed one has been edited. */
  readonly #starts = new Map<string, Key>()

  get isEmpty(): boolean {
    return this.#edits.size === 0
  }

  override bytes(key: Key): Buffer | undefined {
    const edit = this.#edits.get(JSON.stringify(key))
    return edit ? edit.bytes : super.bytes(key)
  }

  /** A section's first keys: the committed ones in order, and then the drafted ones. */
  first<Found extends Key>(section: string, limit: number): Found[] {
    const found: Key[] = []
    for (const key of this.range(section, this.#starts.get(section) ?? [])) {
      if (found.length === 0) this.#starts.set(section, key.slice(1))
      if (!this.#edits.has(JSON.stringify(key)) && found.push(key) === limit) return found as Found[]
    }
    for (const { key, bytes } of this.#edits.values()) {
      if (bytes && key[0] === section && found.push(key) === limit) break
    }
    return found as Found[]
  }

  putBytes(key: Key, bytes: Buffer = Buffer.alloc(0)): void {
    this.#edits.set(JSON.stringify(key), { key, bytes })
  }

  putJson(key: Key, value: unknown): void {
    this.putBytes(key, Buffer.from(JSON.stringify(value)))
  }

  remove(key: Key): void {
    this.#edits.set(JSON.stringify(key), { key, bytes: undefined })
  }

  removeSection(section: string): void {
    for (const key of this.first(section, Number.POSITIVE_INFINITY)) this.remove(key)
  }

  /** To be called inside a transaction or a conditional block, whose outcome covers these writes. */
  apply(): void {
    for (const { key, bytes } of this.#edits.values()) {
      if (bytes) this.db.put(key, bytes)
      else this.db.remove(key)
    }
  }
}
