import fs from 'node:fs'
import type * as Lmdb from 'lmdb'
import { ignore, outsideRequest } from '../../support/awaitable.ts'
import { discardFolder, prepareFolder, statData } from './folder.ts'
import { ensureLedger } from './ledger.ts'
import { betweenOpeningsNow, openAlone } from './open-lock.ts'
import { ENGINE_OPTIONS, isDamaged } from './probe.ts'
import { Draft, type Engine, type Key, Table } from './table.ts'
import { PARTS, type Part, passTurn, writerOf } from './writer.ts'

const LAYOUT = ['layout', 'version']
const LAYOUT_VERSION = 1

/** One for each folder, so that the stores of a process share its check and its commits. */
const opened = new Map<string, Database>()

/** An open LMDB file, shared by the stores of this process that name its folder. */
export class Database {
  readonly #folder: string
  readonly #db: Engine
  readonly #table: Table
  readonly #writers: Record<Part, ReturnType<typeof writerOf>>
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
    this.#db = openAlone(fs, folder, () => outsideRequest(() => lmdb.open<Buffer, Key>(folder, ENGINE_OPTIONS)))
    this.#table = new Table(this.#db)
    this.#writers = {
      ledger: writerOf(this.#db, folder, 'ledger', lmdb.IF_EXISTS),
      values: writerOf(this.#db, folder, 'values', lmdb.IF_EXISTS),
    }
    try {
      this.#db.transactionSync(() => checkLayout(new Draft(this.#db), folder))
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

  /** `action` may run more than once. The result is that of the run that was committed. */
  async write<Result>(part: Part, action: (draft: Draft) => Result): Promise<Result> {
    let result: Result | undefined
    const write = this.#writers[part]((draft) => {
      result = action(draft)
    })
    this.#writes.add(write)
    await write.finally(() => this.#writes.delete(write))
    return result as Result
  }

  /** Blocks the event loop until it has committed, so it is only for a process that is about to end. */
  writeNow(part: Part, action: (draft: Draft) => void): void {
    const commit = (): void => {
      const draft = new Draft(this.#db)
      action(draft)
      passTurn(draft, part)
      draft.apply()
    }
    betweenOpeningsNow(this.#folder, () => this.#db.transactionSync(commit))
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

function checkLayout(draft: Draft, folder: string): void {
  const version = draft.json<number>(LAYOUT)
  if (version === LAYOUT_VERSION) return
  if (version !== undefined) {
    throw new Error(`${folder} has the unknown layout version ${Number(version)}; delete it or choose another dir`)
  }
  draft.putJson(LAYOUT, LAYOUT_VERSION)
  for (const part of PARTS) passTurn(draft, part)
  ensureLedger(draft)
  draft.apply()
}
