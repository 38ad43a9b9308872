import { ownerOf } from '../../../support/objects.ts'
import { shared } from '../../../support/shared.ts'
import { bindCallbacks, bound, type Method, needs, Patches } from '../../patch.ts'
import type { Query } from '../connection.ts'
import type { Database } from '../database.ts'
import type { Adapter, Watcher } from '../watcher.ts'
import { connecting, socketIdOf } from './connecting.ts'
import { PgSession, runStatement } from './pg-session.ts'
import type { Client, ClientClass, Settings } from './pg-types.ts'

type Module = { Client: ClientClass; Pool: new () => Pool }

interface Pool {
  options: Settings
  _clients: Client[]
}

interface Config {
  text?: unknown
  name?: string
  values?: unknown
  callback?: unknown
  submit?: unknown
  rowMode?: unknown
  types?: unknown
}

/** A query that speaks the protocol itself: a Query, a cursor, a stream of rows or a COPY. */
type Submittable = Config & { cursor?: Config }

type Callback = (error: unknown, result?: unknown) => void

const ours = shared('sql.ownClients', () => new WeakSet<object>())
const followed = new WeakMap<object, Patches>()

/** Marks a client as our own, so that no tracker sees its queries. */
export function untracked<Given extends object>(client: Given): Given {
  ours.add(client)
  return client
}

export const pg: Adapter = {
  name: 'pg',
  recognise(given) {
    const { Client, Pool } = Object(given)
    // The native client has no such method, and does not show what the server sends.
    if (typeof Client?.prototype?.getStartupConf !== 'function' || typeof Pool !== 'function') return undefined
    return ownerOf(Pool.prototype, 'connect') && Client
  },
  install,
}

function install({ Client, Pool }: Module, watcher: Watcher, patches: Patches): void {
  needs(Client, 'Query')
  needs(Client.prototype, 'connect', 'query', 'emit')
  const sessions = new WeakMap<Client, PgSession>()
  const poolSettings = patchPools(patches, ownerOf(Pool.prototype, 'connect') as object, watcher)

  const { query: untrackedQuery } = Client.prototype

  const sessionOf = (client: Client): PgSession | undefined => {
    let session = sessions.get(client)
    if (session || ours.has(client)) return session
    try {
      session = new PgSession(client, watcher, databaseOf(client, watcher, poolSettings.get(client)), (statement) =>
        runStatement(Client, statement, (query) => untrackedQuery.call(client, query)),
      )
      sessions.set(client, session)
    } catch (error) {
      watcher.report(error)
    }
    return session
  }

  const watched = connecting<Client>(watcher)
  patches.method<Client>(Client.prototype, 'connect', function (connect, args) {
    const result = ours.has(this) ? connect.apply(this, args) : watched.call(this, connect, args)
    this.connection.once('readyForQuery', () => watcher.hosts.length > 0 && sessionOf(this))
    return result
  })
  patches.method<Client>(Client.prototype, 'query', function (query, args) {
    const config = args[0] as Config | undefined
    const session = config === undefined || config === null ? undefined : sessionOf(this)
    if (!session) return query.apply(this, args)
    if (typeof config?.submit !== 'function') return send(this, session, query, args)
    session.send(follow(this, session, config, config instanceof Client.Query), () => query.apply(this, args))
    return config
  })
  patches.method<Client>(Client.prototype, 'end', function (end, args) {
    sessions.get(this)?.connection.flush()
    return end.apply(this, args)
  })
  patches.method<Client>(Client.prototype, 'emit', function (emit, args) {
    return sessions.get(this)?.defers(args[0], () => emit.apply(this, args)) || emit.apply(this, args)
  })
}

/** Gives the settings of each client's pool. */
function patchPools(patches: Patches, prototype: object, watcher: Watcher): WeakMap<Client, Settings> {
  const settings = new WeakMap<Client, Settings>()
  const seen = new WeakSet<Pool>()
  const note = (pool: Pool): void => {
    seen.add(pool)
    for (const client of pool._clients) settings.set(client, pool.options)
  }
  const watched = connecting<Pool>(watcher)
  patches.method<Pool>(prototype, 'connect', function (connect, args) {
    if (!seen.has(this)) note(this)
    return watched.call(this, connect, args)
  })
  patches.method<Pool>(prototype, 'query', function (query, args) {
    return query.apply(this, bindCallbacks(args))
  })
  patches.method<Pool>(prototype, 'newClient', function (newClient, args) {
    const result = newClient.apply(this, args)
    note(this)
    return result
  })
  return settings
}

/** A client does not keep the function that gave its socket. Its pool does, or else the socket may show where it leads. */
function databaseOf(client: Client, watcher: Watcher, ofPool: Settings | undefined): Database {
  const { host, port, database, user, options } = client.connectionParameters
  const { remoteAddress, remotePort = port } = client.connection.stream
  const factory = typeof ofPool?.stream === 'function' ? socketIdOf(ofPool.stream) : undefined
  const socket = factory ?? (remotePort === port ? undefined : [remoteAddress, remotePort])
  return watcher.onServer('postgres', [host, port, socket], [database, user, options])
}

/** A prepared statement may be run again by its name alone. */
function textOf(client: Client, { text, name }: Config): unknown {
  return text || (name ? client.connection.parsedStatements[name] : text)
}

function send(client: Client, session: PgSession, original: Method<Client>, args: unknown[]): unknown {
  const [given, second, third] = args
  const config: Config = typeof given === 'string' ? { text: given } : (given as Config)
  const values = typeof second === 'function' ? undefined : second
  const callback = third || (typeof second === 'function' ? second : config.callback)
  if (callback && typeof callback !== 'function') return original.apply(client, args)

  let tell = (callback && bound(callback as Method<unknown>)) as Callback
  const promise = callback
    ? undefined
    : new client._Promise((resolve, reject) => {
        tell = (error, result) => (error ? reject(error) : resolve(result))
      }).catch(withCallersStack)
  const query = session.start(textOf(client, config), values || config.values)
  if (query.asked) query.parsing = { rowMode: config.rowMode, types: config.types ?? client._types }
  const done: Callback = (...answer) => {
    const [error, result] = answer
    if (error) session.failed(query, error, () => tell(...answer))
    else session.succeeded(query, result, () => tell(...answer))
  }
  const copy = typeof given === 'object' ? copyOf(config) : given
  session.send(query, () => original.call(client, copy, values, done))
  return promise
}

/** An older pg writes our callback into the config, where the app's next query with that config would find it. */
function copyOf(config: Config): object {
  // These two are often getters of a class, which work only on the object itself.
  return { __proto__: config, ...config, text: config.text, values: config.values }
}

/** pg does this to its own promises, so that the stack leads to the app and not to the socket. */
function withCallersStack(error: object): never {
  Error.captureStackTrace(error, withCallersStack)
  throw error
}

/** Its rows reach the app as they come, and its end is held. Its events are emitted in the context of its caller. */
function follow(client: Client, session: PgSession, submittable: Submittable, isPlain: boolean): Query {
  const config = submittable.cursor ?? submittable
  const query = session.start(textOf(client, config), config.values)
  session.connection.stream(query)
  const inContext = bound((action) => (action as () => unknown)())
  // An object that is submitted again is followed afresh.
  followed.get(submittable)?.undo()
  const patches = new Patches()
  followed.set(submittable, patches)
  const wrap = (name: string, around: (handle: () => void, first: unknown) => void): void =>
    patches.method(submittable, name, function (original, args) {
      around(() => inContext(() => original.apply(this, args)), args[0])
    })
  for (const name of ['handleDataRow', 'handlePortalSuspended']) wrap(name, (handle) => handle())
  wrap('handleReadyForQuery', (handle) => session.succeeded(query, undefined, handle))
  wrap('handleError', (handle, error) => {
    if (isPlain) return session.failed(query, error, handle)
    // The server says no more until a cursor has answered the error.
    session.abandon(query)
    handle()
  })
  return query
}
