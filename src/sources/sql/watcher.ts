import { performance } from 'node:perf_hooks'
import { LRUCache } from 'lru-cache'
import { when } from '../../support/awaitable.ts'
import { Instrumentation } from '../instrumentation.ts'
import type { Patches } from '../patch.ts'
import { readCatalog } from './catalog/index.ts'
import { type CatalogSource, REFRESH_AFTER_MS, type Readings, type ServerDialect, serverAt } from './catalog/server.ts'
import { Database } from './database.ts'
import type { Ask, Dialect } from './types.ts'
import { warnings } from './warnings.ts'

const MAX_DATABASES = 1000

/** A thin layer over one driver, which tells a watcher of each query. */
export interface Adapter {
  /** The driver's package. */
  name: string
  /** If `given` is this driver, an object that identifies it: the same one for every way of passing it. */
  recognise(given: unknown): object | undefined
  /** Patches it through `patches`, and checks with `needs` the internals that it relies on. */
  install(given: never, watcher: Watcher, patches: Patches): void
}

/** One patched driver, and the databases that it has been connected to. */
export class Watcher extends Instrumentation {
  /** Whether any render has read a table through it. A health check or a job says nothing of the driver that pages use. */
  hasSeenRead = false
  readonly #databases = new LRUCache<string, Database>({ max: MAX_DATABASES })
  readonly #known = new Set<WeakRef<Database>>()
  readonly #readings: Readings = new LRUCache({ max: MAX_DATABASES, ttl: REFRESH_AFTER_MS, ttlAutopurge: true })

  /** A database whose catalog is read through `ask`. The caller keeps it for as long as it needs it. */
  database(dialect: Dialect, ask: Ask): Database {
    return this.#add(dialect, {
      read: () => when(readCatalog(dialect, ask), (catalog) => ({ catalog, beganAt: performance.now() })),
    })
  }

  /**
   * The database of the connections that have this `address`, and these `settings` such as the user. Its catalog is read on
   * those of them that can be borrowed.
   */
  onServer(dialect: ServerDialect, address: unknown, settings: unknown): Database {
    const id = JSON.stringify([address, settings])
    let database = this.#databases.get(id)
    if (!database) {
      const server = serverAt(dialect, address, this.#readings, () => this.#warnOfStandby())
      database = this.#add(dialect, server)
      this.#databases.set(id, database)
    }
    return database
  }

  get databases(): Database[] {
    return [...this.#known].flatMap((each) => each.deref() ?? [])
  }

  #add(dialect: Dialect, source: CatalogSource): Database {
    const database = new Database(dialect, source, this)
    for (const each of this.#known) if (!each.deref()) this.#known.delete(each)
    this.#known.add(new WeakRef(database))
    return database
  }

  #warnOfStandby(): void {
    for (const { core, hasReplicaLag } of this.hosts)
      if (!hasReplicaLag) core.reporter.warn(warnings.PAGEKEEP_SQL_STANDBY())
  }
}
