import { setMethod } from '../../support/objects.ts'
import { Operation } from '../operation.ts'
import { bindCallbacks, bound, type Method, Patches } from '../patch.ts'
import { Call } from './call.ts'
import { type Client, type Db, type Driver, type Mongoose, mongoosesOn, type Server, type Session } from './driver.ts'
import { AWAIT_MS } from './listen.ts'
import { mongoTags } from './tags.ts'
import type { Document } from './values.ts'
import type { Watcher } from './watcher.ts'

type Namespace = { db: string; collection?: string }

/** What `Server.command` takes from late in version 6. It builds its command once it has a connection. */
interface DriverOperation {
  ns: Namespace
  session?: Session
  options?: Document
  buildCommand: Method<unknown>
}

/**
 * Patches `Server.command`, through which every command passes in the async context of its caller. Below it, in
 * `Connection.command` and in command monitoring, the context is that of whoever last released the connection.
 */
export function install(driver: Driver, watcher: Watcher): () => void {
  const patches = new Patches()

  /** Follows a command that is given whole, with a callback or for a promise. */
  function follow(server: Server, original: Method<Server>, args: unknown[], command: unknown): unknown {
    const [{ db }, , options, callback] = args as [Namespace, unknown, Document | undefined, unknown]
    const call = new Call(watcher, server, db, options ?? {})
    call.send(command)
    if (typeof callback !== 'function') return held(call, original.apply(server, args))
    const answer = bound((error, reply) => {
      const recorded = call.end(error ? { error } : { reply })
      // What the callback throws is an uncaught exception, as without us.
      if (recorded) recorded.then(() => process.nextTick(callback, error, reply))
      else callback(error, reply)
    })
    return original.call(server, ...args.slice(0, 3), answer)
  }

  patches.method<Server>(driver.Server.prototype, 'command', function (original, args) {
    const operation = args[0] as DriverOperation
    const { buildCommand } = operation
    if (typeof buildCommand !== 'function') return follow(this, original, args, args[1])
    const call = new Call(watcher, this, operation.ns.db, { ...operation.options, session: operation.session })
    // Building it a second time would not do, since a bulk write moves on to its next batch.
    setMethod(operation, 'buildCommand', (...given) => {
      operation.buildCommand = buildCommand
      const command = buildCommand.apply(operation, given)
      call.send(command)
      return command
    })
    return held(call, original.apply(this, args))
  })
  // Early in version 4 this is no command, and a change stream does not pass on how long it may wait.
  patches.method<Server>(driver.Server.prototype, 'getMore', function (original, args) {
    if (watcher.ownTopologies.has(this.s.topology)) args[2] = { ...Object(args[2]), maxAwaitTimeMS: AWAIT_MS }
    return follow(this, original, args, { getMore: args[1], collection: (args[0] as Namespace).collection })
  })
  // A query that finds no server fails here, before it is a command.
  patches.method(driver.Topology.prototype, 'selectServer', function (original, args) {
    const operation = new Operation(watcher)
    const callback = args.at(-1)
    if (typeof callback === 'function') {
      const selected = bound((error, server) => {
        if (error) operation.fail()
        callback(error, server)
      })
      return original.call(this, ...args.slice(0, -1), selected)
    }
    const selected = original.apply(this, args) as Promise<unknown>
    if (operation.hasReaders) selected.catch(() => operation.fail())
    return selected
  })
  // This has the catalog read, and `listen` started, before the first query.
  patches.method<Client>(driver.MongoClient.prototype, 'db', function (original, args) {
    const db = original.apply(this, args) as Db
    if (this.topology?.isConnected()) watcher.catalogOf(this.topology, db.databaseName)
    return db
  })

  const patched = new Set<Mongoose>()
  function patchMongooses(): void {
    for (const mongoose of mongoosesOn(driver)) {
      if (!patched.has(mongoose)) patchBuffering(mongoose, patches, watcher)
      patched.add(mongoose)
    }
  }
  patchMongooses()
  // Mongoose may be loaded after its driver is tracked.
  patches.method(driver.MongoClient.prototype, 'connect', function (original, args) {
    patchMongooses()
    return original.apply(this, bindCallbacks(args))
  })
  return patches.undo
}

function held(call: Call, answer: unknown): Promise<unknown> {
  return (answer as Promise<unknown>).then(
    (reply) => call.end({ reply })?.then(() => reply) ?? reply,
    async (error) => {
      await call.end({ error })
      throw error
    },
  )
}

/**
 * Until it is connected, Mongoose keeps calls in several queues, and later runs them in the context of whoever connected.
 * So a page that has had to queue depends on every write.
 */
function patchBuffering({ Collection, Connection, Aggregate }: Mongoose, patches: Patches, watcher: Watcher): void {
  function watch<Self>({ prototype }: { prototype: object }, method: string, isQueued: (self: Self) => unknown): void {
    patches.method<Self>(prototype, method, function (original, args) {
      if (isQueued(this)) new Operation(watcher).read({ tags: [mongoTags.any], usesClock: true })
      return original.apply(this, args)
    })
  }
  // A call leaves the queue this way only when it has timed out.
  patches.method(Collection.prototype, 'removeQueue', function (original, args) {
    const hasTimedOut = original.apply(this, args)
    if (hasTimedOut) new Operation(watcher).fail()
    return hasTimedOut
  })
  type Buffering = { buffer?: boolean }
  watch<Buffering>(Collection, '_shouldBufferCommands', ({ buffer }) => buffer)
  watch<{ readyState: number }>(Connection, '_shouldBufferCommands', ({ readyState }) => readyState !== 1)
  watch<{ _model?: { collection: Buffering } }>(Aggregate, 'cursor', ({ _model }) => _model?.collection.buffer)
}
