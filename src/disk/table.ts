import type { RootDatabase } from 'lmdb'

export type Key = (string | number)[]

/** Sorts after every number and all ASCII text. */
const LAST = '\uffff'

/** The database as one ordered table of bytes and JSON. The first part of a key names its section. */
export class Table {
  readonly #db: RootDatabase<Buffer, Key>

  constructor(db: RootDatabase<Buffer, Key>) {
    this.#db = db
  }

  bytes(key: Key): Buffer | undefined {
    return this.#db.getBinary(key)
  }

  json<Value>(key: Key): Value | undefined {
    const bytes = this.bytes(key)
    return bytes && (JSON.parse(bytes.toString()) as Value)
  }

  /** A section's keys in order, starting at `from`. */
  keys<Found extends Key>(section: string, limit: number, from: Key = []): Found[] {
    return [...this.#db.getKeys({ start: [section, ...from], end: [section, LAST], limit })] as Found[]
  }

  putBytes(key: Key, bytes: Buffer = Buffer.alloc(0)): void {
    this.#db.putSync(key, bytes)
  }

  putJson(key: Key, value: unknown): void {
    this.putBytes(key, Buffer.from(JSON.stringify(value)))
  }

  remove(key: Key): void {
    this.#db.removeSync(key)
  }

  removeSection(section: string): void {
    for (const key of this.keys(section, Number.POSITIVE_INFINITY)) this.remove(key)
  }
}
