import { LRUCache } from 'lru-cache'
import { type Awaitable, allOf } from '../../support/awaitable.ts'
import { Instrumentation } from '../instrumentation.ts'
import type { Patches } from '../patch.ts'
import { Database } from './database.ts'
import type { Ask, Dialect } from './types.ts'

const MAX_DATABASES = 1000

/** A thin layer over one driver, which tells a watcher of each query. */
export interface Adapter {
  /** The driver's package. */
  name: string
  /** What `install` patches, if `given` is this driver: the same object for every way of passing it. */
  recognise(given: unknown): object | undefined
  /** Patches it through `patches`, and checks with `needs` the internals that it relies on. */
  install(target: never, watcher: Watcher, patches: Patches): void
}

/** One patched driver, and the databases that it has been connected to. */
export class Watcher extends Instrumentation {
  /** Whether any render has read a table through it. A health check or a job says nothing of the driver that pages use. */
  hasSeenRead = false
  readonly #databases = new LRUCache<string, Database>({ max: MAX_DATABASES })
  readonly #known = new Set<WeakRef<Database>>()

  /**
   * Connections with the same `id` share a catalog. Without one, the caller keeps the result for as long as it needs it. The
   * newest `ask` is the one used, since an earlier one's password may have expired or its instance may have ended.
   */
  database(dialect: Dialect, id: string | undefined, ask: Ask): Database {
    let database = id === undefined ? undefined : this.#databases.get(id)
    if (database) database.ask = ask
    else {
      database = new Database(dialect, ask, this)
      if (id !== undefined) this.#databases.set(id, database)
      for (const each of this.#known) if (!each.deref()) this.#known.delete(each)
      this.#known.add(new WeakRef(database))
    }
    return database
  }

  get databases(): Database[] {
    return [...this.#known].flatMap((each) => each.deref() ?? [])
  }

  /** Reads each catalog again, and invalidates every page if one has changed. */
  reload(): Awaitable<unknown> {
    return allOf(this.databases.map((database) => database.reload()))
  }
}
