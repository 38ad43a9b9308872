import { Instrumentation } from '../instrumentation.ts'
import type { Transaction } from '../transaction.ts'
import { Catalog } from './catalog.ts'
import type { Driver, Topology } from './driver.ts'
import { type Document, fieldsOf } from './values.ts'

/** The server's own databases. */
const INTERNAL = ['admin', 'config', 'local', '$external']
/** The app's client may have other defaults. */
const PLAIN_VALUES = { raw: false, promoteValues: true, promoteLongs: true, readPreference: 'primary' }

/** One patched copy of the driver, and the databases that the app has used through it. */
export class Watcher extends Instrumentation {
  readonly driver: Driver
  /** By the driver's own object for each. */
  readonly transactions = new WeakMap<object, Transaction>()
  /** The connections of `listen`, which are not the app's. */
  readonly ownTopologies = new WeakSet<Topology>()
  /** Called when the app first uses a database through a client. */
  readonly onDatabase = new Set<(topology: Topology, name: string) => void>()
  readonly #catalogs = new Map<Topology, Map<string, Catalog>>()

  constructor(driver: Driver) {
    super()
    this.driver = driver
  }

  /** The databases in use through clients that are still open. */
  get databases(): { topology: Topology; name: string; catalog: Catalog }[] {
    this.#forgetClosed()
    return [...this.#catalogs].flatMap(([topology, byName]) =>
      [...byName].map(([name, catalog]) => ({ topology, name, catalog })),
    )
  }

  /** The first call for a database begins to read its catalog. */
  catalogOf(topology: Topology, name: string): Catalog | undefined {
    const known = this.#catalogs.get(topology)?.get(name)
    if (known || INTERNAL.includes(name) || this.ownTopologies.has(topology)) return known
    this.#forgetClosed()
    const catalog = new Catalog(this, (command) => this.#list(topology, name, command))
    this.#catalogs.set(topology, (this.#catalogs.get(topology) ?? new Map()).set(name, catalog))
    for (const listener of this.onDatabase) listener(topology, name)
    return catalog
  }

  reload(): void {
    for (const { catalog } of this.databases) catalog.reload()
  }

  #forgetClosed(): void {
    for (const topology of this.#catalogs.keys()) if (topology.isDestroyed()) this.#catalogs.delete(topology)
  }

  /** It is one command and no cursor, since any call on a closed client would open it again and keep the process alive. */
  async #list(topology: Topology, name: string, command: Document): Promise<Document[] | undefined> {
    const client = topology.client ?? { topology }
    const isOpen = (): boolean => this.hosts.length > 0 && client.topology === topology && topology.isConnected()
    if (!isOpen()) return undefined
    try {
      const { cursor } = await new this.driver.Db(client, name).command(
        { ...command, cursor: { batchSize: 2 ** 30 } },
        PLAIN_VALUES,
      )
      const { id, firstBatch } = fieldsOf(cursor)
      if (Number(id) !== 0) throw new Error(`the database ${name} has too many collections to list`)
      return firstBatch as Document[]
    } catch (error) {
      // A client that is closing ends its sessions and its connections first.
      if (isOpen() && !/ClientClosed|ExpiredSession|PoolClosed/.test(Object(error).name)) throw error
      return undefined
    }
  }
}
