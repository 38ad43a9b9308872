import type { Method } from '../../patch.ts'
import { Connection } from '../connection.ts'
import type { RunOnHandle } from '../revalidate/repeater.ts'
import type { Ask, Result } from '../types.ts'
import type { Watcher } from '../watcher.ts'

/** Each handle has its own catalog, since temporary tables and attached databases are its own. */
export function connectionsOf<Handle extends object>(
  watcher: Watcher,
  askOn: (handle: Handle) => Ask,
  runOn: (handle: Handle) => RunOnHandle,
): (handle: Handle) => Connection {
  const known = new WeakMap<Handle, Connection>()
  return (handle) => {
    let connection = known.get(handle)
    if (!connection) {
      connection = new Connection(watcher, watcher.database('sqlite', askOn(handle)))
      connection.repeater.runOnHandle = runOn(handle)
      known.set(handle, connection)
    }
    return connection
  }
}

function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  const prototype = Object.getPrototypeOf(value)
  return prototype === null || prototype === Object.prototype
}

/** A list, or an object of named values. The drivers differ on a mixture of the two, so that counts as unknown. */
export function paramsOf(args: readonly unknown[]): unknown {
  const values = args.some(Array.isArray) ? args.flat() : args
  if (values.length === 1 && isPlainObject(values[0])) return values[0]
  const isValue = (each: unknown): boolean => Object(each) !== each || ArrayBuffer.isView(each)
  return values.length > 0 && values.every(isValue) ? values : undefined
}

/** What `get` or `all` returned. A plucked value does not say which row it came from. */
export function resultOf(method: string, value: unknown, columns?: () => { name: string }[]): Result | undefined {
  if (method !== 'get' && method !== 'all') return undefined
  const rows = method === 'all' ? (value as unknown[]) : value === undefined ? [] : [value]
  const isFirstRow = method === 'get'
  if (rows.length === 0 || isPlainObject(rows[0])) return { rows, isFirstRow }
  if (!columns || !Array.isArray(rows[0])) return undefined
  return {
    rows,
    isFirstRow,
    get columns() {
      return columns().map(({ name }) => name)
    },
  }
}

/** A synchronous driver's statement. */
export interface Readable {
  get(...args: unknown[]): unknown
  all(...args: unknown[]): unknown[]
}

/** Runs it with what `paramsOf` gave. */
export function readRows(statement: Readable, params: unknown, isFirstRow: boolean): unknown[] {
  const args = params === undefined ? [] : [params].flat()
  return isFirstRow ? [statement.get(...args) ?? []].flat() : statement.all(...args)
}

export type HasTransaction = () => boolean | undefined

/** Ends a query of a synchronous driver. A failure never counts as undone, since ON CONFLICT FAIL keeps earlier rows. */
export type End = (hasFailed: boolean, result?: Result) => void

/** Starts a query of a synchronous driver, and gives the way to end it. */
export function startSync(connection: Connection, inTransaction: HasTransaction, sql?: string, params?: unknown): End {
  const query = connection.start(sql, params)
  return (hasFailed, result) => connection.endSync(query, { hasFailed, result, inTransaction: inTransaction() })
}

/** Calls the driver, and ends the query whether or not that throws. */
export function watchCall(end: End, call: () => unknown, read?: (value: unknown) => Result | undefined): unknown {
  let value: unknown
  try {
    value = call()
  } catch (error) {
    end(true)
    throw error
  }
  end(false, read?.(value))
  return value
}

/** An iterator may be left at any row, so its query is reported when it is made, at its first step and at its last. */
export function watchIterator(end: End, call: () => unknown): unknown {
  const iterator = watchCall(end, call) as Record<string, Method<unknown>>
  let isFirst = true
  for (const name of ['next', 'return']) {
    const original = iterator[name]
    if (!original) continue
    function value(this: unknown, ...args: unknown[]): unknown {
      let step: IteratorResult<unknown>
      try {
        step = original?.apply(this, args) as IteratorResult<unknown>
      } catch (error) {
        end(true)
        throw error
      }
      if (isFirst || step.done) end(false)
      isFirst = false
      return step
    }
    Reflect.defineProperty(iterator, name, { configurable: true, writable: true, value })
  }
  return iterator
}

/** For a driver that does not say whether a transaction is open. SQLite refuses this in one, and ignores it otherwise. */
export const TRANSACTION_PROBE = 'PRAGMA temp.synchronous = 0'

/** `error` is what the probe failed with, if it did. Closing a database ends its transaction. */
export function statusAfterProbe(error: unknown): boolean | undefined {
  const message = String((error as Error | null | undefined)?.message)
  if (!error || /is closed|not open/.test(message)) return false
  return message.includes('inside a transaction') ? true : undefined
}

/** Stands for a statement that could not be prepared, which has failed without doing anything. */
export const NOTHING = 'SELECT 1'
