import { hasMethods } from '../../../support/objects.ts'
import { needs, type Patches } from '../../patch.ts'
import type { Adapter, Watcher } from '../watcher.ts'
import { NOTHING } from './sqlite.ts'
import { patchSync, type SyncStatement, WAYS_TO_RUN } from './sqlite-sync.ts'

interface Handle {
  readonly open: boolean
  readonly inTransaction: boolean
  prepare(sql: string): Statement
  close(): void
}

interface Statement extends SyncStatement {
  /** libsql has neither of these. */
  readonly database?: Handle
  readonly source?: string
  safeIntegers(isOn: boolean): Statement
}

type Driver = new (file: string) => Handle

const TRAITS = {
  // libsql aborts the process if it is asked this of a closed database.
  inTransaction: (handle: Handle) => handle.open && handle.inTransaction,
  isClosed: (handle: Handle) => !handle.open,
  makePlain: (statement: Statement) => statement.safeIntegers(false),
  // libsql's `all` calls its `iterate`.
  originOf: ({ database, source }: Statement) => (database ? { handle: database, sql: source } : { callsItself: true }),
}

function install(driver: Driver, watcher: Watcher, patches: Patches): void {
  patchSync({ ...TRAITS, Database: driver }, watcher, patches)
  const scratch = openScratch(driver)
  if (!scratch) return
  try {
    needs(scratch, 'open', 'inTransaction')
    // The class of statements is not exported, and those that the app already has must be reached.
    needs(scratch.prepare(NOTHING), ...WAYS_TO_RUN, 'safeIntegers', 'columns')
  } finally {
    scratch.close()
  }
}

function openScratch(driver: Driver): Handle | undefined {
  try {
    return new driver(':memory:')
  } catch {
    // The default binding is missing, so the app names its own, which its next `prepare` reveals.
    return undefined
  }
}

const withMethods =
  (...names: string[]) =>
  (given: unknown): Driver | undefined =>
    typeof given === 'function' && hasMethods(given.prototype, 'pragma', 'transaction', 'defaultSafeIntegers', ...names)
      ? (given as Driver)
      : undefined

export const betterSqlite3: Adapter = { name: 'better-sqlite3', recognise: withMethods(), install }

/** It copies better-sqlite3's API, so it has to be tried first. */
export const libsql: Adapter = { name: 'libsql', recognise: withMethods('sync'), install }
