import fs from 'node:fs'
import type * as Lmdb from 'lmdb'
import { ignore } from '../support/awaitable.ts'
import { outsideRequest } from '../support/outside.ts'
import { discardFolder, prepareFolder, statData } from './folder.ts'
import { ensureLedger } from './ledger.ts'
import { type Key, Table } from './table.ts'
import { ENGINE_OPTIONS, isDamaged } from './trial.ts'

const LAYOUT = ['layout', 'version']
const LAYOUT_VERSION = 1

/** One for each folder: opening a second would wait for the write lock, which the first may hold for this very thread. */
const opened = new Map<string, Database>()

/** An open LMDB file, shared by the stores of this process that name its folder. */
export class Database {
  readonly #folder: string
  readonly #db: Lmdb.RootDatabase<Buffer, Key>
  readonly #table: Table
  readonly #writes = new Set<Promise<unknown>>()
  #file: fs.BigIntStats | undefined
  #users = 0

  /** Each call is matched by one to `release`. */
  static acquire(lmdb: typeof Lmdb, path: string): Database {
    prepareFolder(path)
    const folder = fs.realpathSync(path)
    const known = opened.get(folder)
    const database = known?.isCurrent() ? known : new Database(lmdb, folder)
    opened.set(folder, database)
    database.#users += 1
    return database
  }

  private constructor(lmdb: typeof Lmdb, folder: string) {
    replaceIfDamaged(folder)
    this.#folder = folder
    this.#file = statData(folder)
    this.#db = outsideRequest(() => lmdb.open<Buffer, Key>(folder, ENGINE_OPTIONS))
    this.#table = new Table(this.#db)
    try {
      this.#db.transactionSync(() => checkLayout(this.#table, folder))
    } catch (error) {
      this.#db.close().catch(ignore)
      throw error
    }
  }

  /**
   * False once the file has been deleted or replaced, when other processes would no longer write to the one mapped
   * here. A file that has shrunk is discarded, since reading past its end would kill the process.
   */
  isCurrent(): boolean {
    const [before, now] = [this.#file, statData(this.#folder)]
    const isSame = before && now?.ino === before.ino && now.dev === before.dev
    const hasShrunk = isSame && now.size < before.size
    this.#file = isSame && !hasShrunk ? now : undefined
    if (hasShrunk) discardFolder(this.#folder)
    return this.#file !== undefined
  }

  read<Result>(action: (table: Table) => Result): Result {
    // lmdb keeps one snapshot until its next timer, and another process may have committed since.
    this.#db.resetReadTxn()
    return action(this.#table)
  }

  /** Applies all of `action` or none of it. The wait for the write lock and for the disk happens on another thread. */
  async write<Result>(action: (table: Table) => Result): Promise<Result> {
    const write = outsideRequest(() => this.#db.childTransaction(() => action(this.#table)))
    this.#writes.add(write)
    try {
      return await write
    } catch (error) {
      // lmdb gives the cause as a second rejected promise, which must not go unhandled.
      await (error as { commitError?: Promise<never> }).commitError
      throw error
    } finally {
      this.#writes.delete(write)
    }
  }

  async release(): Promise<void> {
    this.#users -= 1
    await Promise.allSettled(this.#writes)
    if (this.#users > 0) return
    if (opened.get(this.#folder) === this) opened.delete(this.#folder)
    await this.#db.close()
  }
}

function replaceIfDamaged(folder: string): void {
  const file = statData(folder)
  if (!file?.size || !isDamaged(folder)) return
  // Another worker may have replaced it meanwhile.
  if (statData(folder)?.ino === file.ino) discardFolder(folder)
  prepareFolder(folder)
  process.emitWarning(`pagekeep: the database in ${folder} was damaged, and an empty one has replaced it`)
}

function checkLayout(table: Table, folder: string): void {
  const version = table.json<number>(LAYOUT)
  if (version === undefined) table.putJson(LAYOUT, LAYOUT_VERSION)
  else if (version !== LAYOUT_VERSION) {
    throw new Error(`${folder} has the unknown layout version ${Number(version)}; delete it or choose another dir`)
  }
  ensureLedger(table)
}
