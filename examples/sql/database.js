// @ts-check
import sqlite from 'node-sqlite3-wasm'

const schema = `
  CREATE TABLE posts (
    id INTEGER PRIMARY KEY,
    title TEXT NOT NULL UNIQUE,
    publishAt INTEGER NOT NULL,
    withdrawAt INTEGER
  )`

/** SQLite in memory, with transactions that tell the cache what they changed. */
export class Database {
  sql = new sqlite.Database()

  /** @param {import('pagekeep').ResponseCache} cache */
  constructor(cache) {
    this.cache = cache
    this.sql.exec(schema)
  }

  /**
   * `work` is synchronous, so that no other request's queries fall inside the transaction on this one connection.
   * @param {(changed: Set<string>) => void} work adds the tag of each record that it writes to `changed`
   */
  async transaction(work) {
    /** @type {Set<string>} */
    const changed = new Set()
    this.sql.exec('BEGIN')
    try {
      work(changed)
      this.sql.exec('COMMIT')
    } catch (error) {
      if (this.sql.inTransaction) this.sql.exec('ROLLBACK')
      throw error
    }
    // Any sooner, and a reader on another connection could store the old rows again as a fresh page.
    if (changed.size > 0) await this.cache.invalidate(...changed)
  }
}
