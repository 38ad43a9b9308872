import { ignore, withDeadline } from '../../support/awaitable.ts'
import type { SourceHost } from '../host.ts'
import { CannotListen, CONNECT_LIMIT_MS, type Feed, type FeedEvents, Listener } from '../listener.ts'
import type { Write } from '../operation.ts'
import { hasTtlIndex, isSpecial, schemaChange } from './commands.ts'
import type { Client, Db, Topology } from './driver.ts'
import { mongoTags, writeOf } from './tags.ts'
import { type Document, fieldsOf, keysOf } from './values.ts'
import type { Watcher } from './watcher.ts'

/** How long the server waits for an event before it answers that there is none. */
export const AWAIT_MS = 20
/** MongoDB 6.0, which is the first to report new views and indexes. */
const EXPANDED_EVENTS_WIRE_VERSION = 17
const NO_REPLICA_SET =
  '`listen` needs a replica set or a sharded cluster, and this server is standalone. A replica set of one will do: start mongod with --replSet, and run rs.initiate()'
/** The options of the app's client that say how to reach its servers. */
const CONNECTION_OPTIONS =
  /^(tls|tlsCAFile|tlsCRLFile|tlsCertificateKeyFile|ca|cert|crl|key|pfx|passphrase|secureContext|servername|rejectUnauthorized|checkServerIdentity|family|lookup|proxy(Host|Port|Username|Password)|replicaSet|directConnection|serverApi)$/

interface Address {
  url: string
  options: Document
}

/** Where the app's client is connected, and as whom. */
function addressOf({ s: { options } }: Topology): Address {
  const hosts = (options.hosts as { socketPath?: string }[]).map((host) =>
    host.socketPath ? encodeURIComponent(host.socketPath) : String(host),
  )
  const { username, password, source, mechanism, mechanismProperties } = Object(options.credentials)
  const login = {
    auth: username ? { username, password } : undefined,
    authSource: source,
    authMechanism: mechanism,
    authMechanismProperties: mechanismProperties,
  }
  const copied = Object.entries(options).filter(([name]) => CONNECTION_OPTIONS.test(name))
  return {
    url: `mongodb://${hosts.join(',')}${options.loadBalanced ? '/?loadBalanced=true' : ''}`,
    options: Object.fromEntries([...copied, ...Object.entries(login)].filter(([, value]) => value !== undefined)),
  }
}

/** Undefined for an event that changes what no read gives. */
function writeOfEvent(event: Document): Write | undefined {
  const { operationType: type, ns, to, documentKey, updateDescription, operationDescription } = event
  const collection = String(fieldsOf(ns).coll)
  if (documentKey) {
    const { updatedFields, removedFields = [], truncatedArrays = [] } = Object(updateDescription)
    const fields = updatedFields && [
      ...Object.keys(updatedFields),
      ...removedFields,
      ...truncatedArrays.map(({ field }: Document) => field),
    ]
    return writeOf([{ collection, keys: keysOf([fieldsOf(documentKey)._id]), fields }])
  }
  const description = fieldsOf(operationDescription)
  if (type === 'dropIndexes' || (type === 'create' && !isSpecial(description))) return undefined
  if (type === 'createIndexes' && !hasTtlIndex(description.indexes)) return undefined
  // `$out` arrives as a rename.
  return (to ? schemaChange(collection, String(fieldsOf(to).coll)) : schemaChange(collection)).write
}

/** A change stream on one database. It has a client of its own, since it would take up one of the app's connections. */
function changeStream(
  host: SourceHost,
  watcher: Watcher,
  { url, options }: Address,
  name: string,
  { heard }: FeedEvents,
): Feed {
  let client: Client | undefined
  let db: Db
  let stream: ReturnType<Db['watch']>
  let isClosed = false

  async function open(): Promise<void> {
    client = new watcher.driver.MongoClient(url, {
      ...options,
      readPreference: 'primary',
      serverSelectionTimeoutMS: CONNECT_LIMIT_MS / 2,
    })
    await client.connect()
    if (isClosed) return client.close()
    if (client.topology) watcher.ownTopologies.add(client.topology)
    db = client.db(name)
    const { setName, msg, maxWireVersion } = await db.command({ hello: 1 })
    if (!setName && msg !== 'isdbgrid') throw new CannotListen(NO_REPLICA_SET)
    if (isClosed) return
    const expanded = Number(maxWireVersion) >= EXPANDED_EVENTS_WIRE_VERSION && !Object(options.serverApi).strict
    stream = db.watch([{ $project: { fullDocument: 0 } }], {
      maxAwaitTimeMS: AWAIT_MS,
      ...(expanded && { showExpandedEvents: true }),
    })
    await stream.tryNext()
    watcher.reload()
  }

  /** Reads up to the server's present time, and no further, so that it ends however busy the database is. */
  async function ping(): Promise<void> {
    const { operationTime } = await db.command({ ping: 1 })
    while (!isClosed) {
      const event = await stream.tryNext()
      if (!event) return
      if (event.operationType === 'dropDatabase' || event.operationType === 'invalidate')
        throw new Error(`the database ${name} was dropped`)
      const write = writeOfEvent(event)
      const tags = write?.tags(host.isIgnored, host) ?? []
      if (tags.includes(mongoTags.schema)) watcher.reload()
      heard(tags, write?.names)
      if (operationTime && Object(event.clusterTime).greaterThan(operationTime)) return
    }
  }

  return {
    open: () => withDeadline(open(), CONNECT_LIMIT_MS, 'connecting'),
    ping,
    close() {
      isClosed = true
      // A stream that was left open would resume, and open the client again.
      stream?.close().catch(ignore)
      client?.close().catch(ignore)
    },
  }
}

/**
 * Listens to each database that the app uses, and to the one that a connection string names. Gives a function that waits
 * until there is one, and all are heard.
 */
export function listen(host: SourceHost, watcher: Watcher, url: string | undefined): () => Promise<unknown> {
  const listeners = new Map<string, Listener>()
  let markStarted = ignore
  const started = new Promise<void>((resolve) => {
    markStarted = resolve
  })
  function add(address: Address, name: string): void {
    const id = `${address.url} ${name}`
    if (listeners.has(id) || host.isClosed) return
    listeners.set(id, new Listener(host, 'MongoDB', (events) => changeStream(host, watcher, address, name, events)))
    markStarted()
  }
  const use = (topology: Topology, name: string): void => add(url ? { url, options: {} } : addressOf(topology), name)

  // Making a client checks the string, and connects to nothing.
  const named = url && new watcher.driver.MongoClient(url, {}).options.dbName
  if (url && named && /\/\/[^/]*\/[^?]/.test(url)) add({ url, options: {} }, named)
  for (const { topology, name } of watcher.databases) use(topology, name)
  host.listen(watcher.onDatabase, use)
  host.serveOnlyWhile(() => listeners.size > 0)
  host.onClose(markStarted)
  return () => started.then(() => Promise.all([...listeners.values()].map(({ ready }) => ready)))
}
