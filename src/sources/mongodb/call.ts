import type { Awaitable } from '../../support/awaitable.ts'
import { Operation } from '../operation.ts'
import type { Transaction, TransactionState } from '../transaction.ts'
import { type Effects, effectsOf, type Query, UNKNOWN } from './commands.ts'
import type { Server, Session, Topology } from './driver.ts'
import { mongoTags } from './tags.ts'
import { type Document, fieldsOf } from './values.ts'
import { warnings } from './warnings.ts'
import type { Watcher } from './watcher.ts'

/** The server's errors after which a write may still be under way on a shard. */
const TIMEOUT_CODES = [50, 89, 202, 262]

type Outcome = { reply: unknown; error?: undefined } | { error: unknown; reply?: undefined }

/** Newer drivers parse a reply only on demand. */
function parsed(reply: unknown): Document {
  const { toObject } = Object(reply)
  return typeof toObject === 'function' ? toObject.call(reply) : fieldsOf(reply)
}

function hasDocuments(reply: unknown): boolean {
  const { batchSize, cursor } = Object(reply)
  return (batchSize ?? cursor?.firstBatch?.length) > 0
}

/** Whether the server has finished with a command that failed. After any other error, a write may yet be applied. */
function isRefusal(error: unknown): boolean {
  const { name, code } = Object(error)
  return name === 'MongoServerError' && !TIMEOUT_CODES.includes(Number(code))
}

/** One command, from its caller to its answer. No method throws. */
export class Call {
  readonly #watcher: Watcher
  readonly #server: Server
  readonly #database: string
  readonly #options: Document
  readonly #operation: Operation
  #name = ''
  #effects: Effects = {}
  #transaction: Transaction | undefined
  #isAcknowledged = true

  constructor(watcher: Watcher, server: Server, database: string, options: Document) {
    this.#watcher = watcher
    this.#server = server
    this.#database = database
    this.#options = options
    this.#operation = new Operation(watcher)
  }

  /** Notes what the command does, before the app can change the objects in it. */
  send(given: unknown): void {
    try {
      const command = fieldsOf(given)
      this.#name = Object.keys(command)[0] ?? ''
      this.#isAcknowledged =
        Object(command.writeConcern ?? this.#options.writeConcern).w !== 0 && !this.#options.noResponse
      this.#joinTransaction()
      this.#effects = effectsOf(this.#name, command)
    } catch {
      // The command is malformed, which is for the driver or the server to say.
      this.#effects = UNKNOWN
    }
  }

  /** Gives what the answer must wait for, which does not reject. */
  end(outcome: Outcome): Promise<void> | undefined {
    return this.#watcher.inTime(this.#operation.guard(() => this.#record(outcome)))
  }

  /** A session that reads from one snapshot is like a transaction that never ends. */
  #joinTransaction(): void {
    const session = this.#options.session as Session | undefined
    const isCommit = this.#name === 'commitTransaction'
    if (!session || !(isCommit || session.inTransaction() || session.snapshotEnabled)) return
    const { transactions } = this.#watcher
    const known = transactions.get(session.transaction)
    this.#transaction = known ?? this.#operation.begin()
    transactions.set(session.transaction, this.#transaction)
    // It wrote before tracking began.
    if (isCommit && !known && UNKNOWN.write) this.#operation.write(UNKNOWN.write, this.#transaction)
  }

  #record(outcome: Outcome): Awaitable<void> {
    const operation = this.#operation
    const { query, write, changesSchema } = this.#effects
    const hasFailed = 'error' in outcome
    const topology = this.#server.topology ?? this.#server.s.topology
    this.#watcher.catalogOf(topology, this.#database)
    if (hasFailed) operation.fail()
    else if (query) this.#read(query, topology, outcome.reply)

    if (!write && !this.#transaction) return
    const transaction = this.#transaction ?? operation.begin()
    if (write && !(changesSchema && this.#didNothing(outcome))) {
      operation.write(write, transaction)
      if (changesSchema) this.#watcher.reload()
    }
    const isInDoubt = hasFailed ? !isRefusal(outcome.error) : !this.#isAcknowledged
    return operation.enter(transaction, this.#stateAfter(isInDoubt))
  }

  /** Outside a transaction, a write that was refused may have changed some documents first. */
  #stateAfter(isInDoubt: boolean): TransactionState {
    if (this.#name === 'abortTransaction') return 'rolled-back'
    if (this.#transaction && this.#name !== 'commitTransaction') return 'open'
    return isInDoubt ? 'in-doubt' : 'committed'
  }

  /** Apps ask for their collections and indexes at every start. */
  #didNothing({ error, reply }: Outcome): boolean {
    if (error) return isRefusal(error) && (this.#effects !== UNKNOWN || Object(error).codeName === 'CommandNotFound')
    if (this.#name !== 'createIndexes') return false
    const { numIndexesBefore, numIndexesAfter, raw } = parsed(reply)
    const shards = raw ? Object.values(fieldsOf(raw)).map(fieldsOf) : [{ numIndexesBefore, numIndexesAfter }]
    return shards.every((each) => Number(each.numIndexesBefore) === Number(each.numIndexesAfter))
  }

  #read(query: Query, topology: Topology, reply: unknown): void {
    const operation = this.#operation
    const read = () =>
      this.#watcher.catalogOf(topology, this.#database)?.readOf(query) ?? { tags: [mongoTags.any], usesClock: true }
    const { collection } = query
    if (collection && this.#name !== 'getMore' && operation.isAtStartUp && hasDocuments(reply))
      operation.readAtStartUp([collection, ...query.joined].join(), () => read().tags)
    if (!operation.hasReaders) return
    operation.read(read(), this.#transaction)
    if (this.#server.description.type !== 'RSSecondary') return
    operation.eachReader((host) => host.hasReplicaLag || host.core.reporter.warn(warnings.PAGEKEEP_MONGO_SECONDARY()))
  }
}
