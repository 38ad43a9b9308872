import { dirname, join } from 'node:path'
import { requireFrom } from '../../support/modules.ts'
import { MissingInternals, needs } from '../patch.ts'
import type { Document } from './values.ts'

const OLDEST_MAJOR = 4
const NEWEST_MAJOR = 7

/* As much of the driver and of Mongoose as is used, since neither is a dependency. */

export interface Session {
  /** Each transaction has a new one. */
  transaction: object
  snapshotEnabled?: boolean
  inTransaction(): boolean
}

export interface Topology {
  /** Early releases of version 4 have none. */
  client?: Client
  s: { options: Document }
  isConnected(): boolean
  isDestroyed(): boolean
}

export interface Server {
  topology?: Topology
  s: { topology: Topology }
  description: { type: string }
}

export interface Db {
  databaseName: string
  command(command: Document, options?: Document): Promise<Document>
  watch(pipeline: Document[], options: Document): { tryNext(): Promise<Document | null>; close(): Promise<void> }
}

export interface Client {
  topology?: Topology | undefined
  options: { dbName: string }
  connect(): Promise<unknown>
  close(): Promise<void>
  db(name?: string): Db
}

type Class<Instance, Args extends unknown[] = never> = { new (...args: Args): Instance; prototype: Instance }

export interface Mongoose {
  mongo: { MongoClient: unknown }
  connections: { client?: Client; name?: string }[]
  Collection: Class<object>
  Connection: Class<object>
  Aggregate: Class<object>
}

export interface Driver {
  MongoClient: Class<Client, [url: string, options: Document]>
  Db: Class<Db, [client: object, name: string]>
  Server: Class<Server>
  Topology: Class<Topology>
}

const loadedModules = (): NodeJS.Module[] => Object.values(requireFrom().cache).filter((each) => each !== undefined)

/** Finds the private classes of the driver that was given, or of the one beneath Mongoose. */
export function driverOf(given: object): Driver {
  const module = Object(Object(given).default ?? given)
  const { MongoClient, Db } = module.mongo ?? module
  if (typeof MongoClient !== 'function') {
    // The value is not shown, since a client or a connection holds its password.
    throw new TypeError(
      'pagekeep: trackMongo() takes the module mongoose or mongodb. Pass what you imported, as in trackMongo(cache, mongoose), and not a client, connection or model',
    )
  }
  const file = loadedModules().find(
    (each) => each.id.endsWith('mongo_client.js') && each.exports.MongoClient === MongoClient,
  )?.id
  if (!file) {
    throw new Error(
      'pagekeep: trackMongo() cannot reach the internals of this copy of mongodb, which Node did not load from its own files. If the app is bundled, mark mongodb and mongoose as external',
    )
  }
  const require = requireFrom(file)
  const { version } = require(join(dirname(file), '../package.json'))
  try {
    const major = Number.parseInt(version, 10)
    if (!(major >= OLDEST_MAJOR && major <= NEWEST_MAJOR)) throw new MissingInternals('another major version')
    const { Server } = require('./sdam/server')
    const { Topology } = require('./sdam/topology')
    needs(Server?.prototype, 'command')
    needs(Topology?.prototype, 'selectServer', 'isConnected', 'isDestroyed')
    return { MongoClient, Db, Server, Topology }
  } catch (cause) {
    throw new Error(
      `pagekeep: trackMongo() cannot track mongodb ${version}. It knows the internals of versions ${OLDEST_MAJOR} to ${NEWEST_MAJOR}`,
      { cause },
    )
  }
}

/** The loaded copies of Mongoose that use this driver. */
export function mongoosesOn({ MongoClient }: Driver): Mongoose[] {
  return loadedModules()
    .filter(({ id, loaded }) => loaded && /mongoose[^\\/]*[\\/]lib[\\/]index\.js$/.test(id))
    .map(({ exports }) => exports as Mongoose)
    .filter(({ mongo }) => mongo?.MongoClient === MongoClient)
}
