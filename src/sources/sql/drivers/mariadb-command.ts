import type { EventEmitter } from 'node:events'
import type { Readable } from 'node:stream'
import { setMethod } from '../../../support/objects.ts'
import { bound, type Method } from '../../patch.ts'
import type { Result } from '../types.ts'
import { failingOnError, failRender } from './connecting.ts'
import { parsingOf } from './mysql-borrow.ts'
import { Call, type MysqlSession } from './mysql-session.ts'
import type { Statement } from './mysql-text.ts'

/** The connector numbers its own errors from here. After one of those, the server may still have run the statement. */
const FIRST_CLIENT_ERRNO = 45_000

/** What the connector sends, and reads the answer to. */
export interface Command extends EventEmitter {
  sql?: unknown
  initialValues?: unknown
  opts: { namedPlaceholders?: boolean; nestTables?: unknown; metaAsArray?: boolean }
  /** They are called a tick after it has ended. */
  resolve: Method<unknown> | null
  reject: Method<unknown> | null
  successEnd: Method<Command>
  inStream?: Readable
  _responseIndex: number
  _columns?: { name(): string }[] | null
}

/** What the connector knows of a connection's server. */
export interface Info {
  status: number
  database?: string | undefined
}

/** Its CommonJS build renames classes, so a command is known by the first of these members that it has. */
const KINDS = [
  ['Prepare', 'readPrepareResultPacket'],
  ['Batch', 'bulkPacketNo'],
  ['Query', 'readResponsePacket'],
  ['Reset', 'readResetResponsePacket'],
  ['ChangeUser', 'configAssign'],
] as const

const kindOf = (command: Command): string | undefined => KINDS.find(([, member]) => member in command)?.[0]

export const isStatement = (command: Command): command is Command & { sql: string } =>
  'readResponsePacket' in command && typeof command.sql === 'string'

function statementOf({ sql, initialValues: values, opts }: Command, isBatch: boolean): Statement {
  if (typeof sql !== 'string') return { sql: undefined }
  if (isBatch || values === undefined) return { sql }
  // Preparing has turned the names into `?`.
  if (opts.namedPlaceholders) return sql.includes('?') ? { sql } : { sql, params: { ...(values as object) } }
  return { sql, params: Array.isArray(values) ? [...values] : [values] }
}

/** Undefined unless `value` has one set of rows that are not nested. */
function resultOf({ opts, _responseIndex, _columns }: Command, value: unknown): Result | undefined {
  const rows = opts.metaAsArray ? (value as unknown[])[0] : value
  if (_responseIndex > 0 || opts.nestTables || !_columns || !Array.isArray(rows)) return undefined
  return Array.isArray(rows[0]) ? { rows, columns: _columns.map((column) => column.name()) } : { rows }
}

/**
 * Follows a command from when the app asks for it. `driverListeners` is where the caller then puts those listeners of its
 * `end` that keep the connection going, which never wait.
 */
export function watchCommand(command: Command, session: MysqlSession, info: Info, driverListeners: Set<unknown>): void {
  const kind = kindOf(command)
  if (kind === 'Query' || kind === 'Batch') {
    const statement = { ...statementOf(command, kind === 'Batch'), parsing: parsingOf(command.opts) }
    watchQuery(command, new Call(session, statement), info, driverListeners)
    return
  }
  // These do not wait their turn: `execute` needs its statement at once, and a ping has a time limit.
  const { resolve, reject } = command
  command.resolve = resolve && bound(resolve)
  command.reject = reject && (kind === 'Prepare' ? failingOnError(session.connection.watcher, reject) : bound(reject))
  if (kind === 'Reset' || kind === 'ChangeUser') command.once('end', () => session.reset())
  if (kind === 'ChangeUser') command.once('end', () => session.use(info.database))
}

function watchQuery(command: Command, call: Call, info: Info, driverListeners: Set<unknown>): void {
  const { session } = call
  const { resolve, reject, successEnd } = command
  const emit = command.emit as Method<unknown>
  const inContext = bound((action) => (action as () => unknown)())

  setMethod(command, 'resolve', (...args) => resolve && call.deliver(resolve, undefined, args))
  setMethod(command, 'reject', (...args) => {
    // The connector also rejects a command that goes on, or has succeeded, if it cannot read the result.
    call.abandon()
    inContext(() => failRender(session.connection.watcher))
    if (reject) call.deliver(reject, undefined, args)
  })
  // The status is read here, because by the next tick it may be that of a later command.
  setMethod(command, 'successEnd', function (...args) {
    session.status = info.status
    call.succeeded(this.inStream ? undefined : resultOf(this, args[0]))
    return successEnd.apply(this, args)
  })

  function ended(error: unknown): void {
    if (call.isAnswered) return
    // After an error the connector claims that a transaction is open, so its status is not read. A batch may have been
    // sent in parts, of which only one failed.
    const isFromServer = Object(error).errno < FIRST_CLIENT_ERRNO && kindOf(command) !== 'Batch'
    if (isFromServer) call.failed(error, command._responseIndex)
    else call.abandon()
  }

  function startRows(): void {
    const stream = command.inStream
    if (stream || command.listenerCount('data') > 0) call.startRows(false)
    if (!stream || Object.hasOwn(stream, 'emit')) return
    const emitOnStream = stream.emit as Method<unknown>
    stream.emit = (...args: unknown[]) => inContext(() => emitOnStream.apply(stream, args)) as boolean
  }

  setMethod(command, 'emit', (...args: unknown[]) => {
    const [event, value] = args
    if (event === 'fields') startRows()
    if (event === 'end') ended(value)
    if (event !== 'end' || !session.isHolding) return inContext(() => emit.apply(command, args)) as boolean
    for (const listener of command.rawListeners('end') as Method<unknown>[]) {
      if (driverListeners.has(listener)) listener.call(command, value)
      else call.deliver(listener, command, [value])
    }
    return true
  })
}
