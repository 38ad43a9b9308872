import { needs, type Patches } from '../../patch.ts'
import type { Adapter, Watcher } from '../watcher.ts'
import { NOTHING, statusAfterProbe, TRANSACTION_PROBE } from './sqlite.ts'
import { patchSync, type SyncStatement } from './sqlite-sync.ts'

interface Handle {
  /** Since Node 22.16. */
  readonly isTransaction?: boolean
  prepare(sql: string): Statement
  createTagStore?(): TagStore
  close(): void
}

interface Statement extends SyncStatement {
  /** A method in the first versions, such as Node 22.9. */
  readonly sourceSQL: string | (() => string)
  setReadBigInts(isOn: boolean): void
  setReturnArrays?(isOn: boolean): void
}

interface TagStore {
  readonly db: Handle
}

type Driver = new (file: string) => Handle

const NAMED_PARAMETER = /[:@$][^\s'"]/

function install({ DatabaseSync: Database }: { DatabaseSync: Driver }, watcher: Watcher, patches: Patches): void {
  const { exec: untrackedExec } = Database.prototype
  function inTransaction(handle: Handle): boolean | undefined {
    try {
      return handle.isTransaction ?? statusAfterProbe(untrackedExec.call(handle, TRANSACTION_PROBE))
    } catch (error) {
      return statusAfterProbe(error)
    }
  }

  const patchRuns = patchSync({ Database, inTransaction, makePlain, originOf }, watcher, patches)
  patches.method<Handle>(Database.prototype, 'createTagStore', function (original, args) {
    const store = original.apply(this, args)
    patchRuns<TagStore>(Object.getPrototypeOf(store), ({ db }, [strings, ...values]) =>
      Array.isArray(strings) && db instanceof Database ? [{ handle: db, sql: strings.join('?') }, values] : undefined,
    )
    return store
  })

  // The statements and tag stores that the app already has are reached through the prototypes of these.
  const scratch = new Database(':memory:')
  const sample = scratch.prepare(NOTHING)
  scratch.createTagStore?.()
  scratch.close()
  needs(sample, 'run', 'get', 'all', 'sourceSQL', 'setReadBigInts')
}

function makePlain(statement: Statement): void {
  statement.setReadBigInts(false)
  statement.setReturnArrays?.(false)
}

function originOf(statement: Statement): { sql: string; skipsParameters: boolean } {
  const sql = sourceOf(statement)
  return { sql, skipsParameters: NAMED_PARAMETER.test(sql) }
}

/** A statement that is empty or finalized has no text, and cannot run. */
function sourceOf(statement: Statement): string {
  try {
    return typeof statement.sourceSQL === 'function' ? statement.sourceSQL() : statement.sourceSQL
  } catch {
    return NOTHING
  }
}

export const nodeSqlite: Adapter = {
  name: 'node:sqlite',
  recognise(given) {
    const { DatabaseSync, StatementSync } = Object(given)
    return typeof DatabaseSync === 'function' && typeof StatementSync === 'function' ? DatabaseSync : undefined
  },
  install,
}
