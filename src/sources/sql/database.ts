import { clearTimeout, setTimeout } from 'node:timers'
import { LRUCache } from 'lru-cache'
import { EVERY_TABLE } from '../../invalidation/sql-tags.ts'
import { type Awaitable, attempt, ignore, outsideRequest, when, withDeadline } from '../../support/awaitable.ts'
import { analyze, writesTo } from './analysis/index.ts'
import { readCatalog } from './catalog/index.ts'
import type { Catalog } from './catalog/types.ts'
import type { Ask, Dialect, Effects } from './types.ts'

/** A migration by a program that is not tracked is noticed within this long, while queries keep coming. */
const REFRESH_AFTER = 60_000
const RETRY_AFTER = 5000
const TIME_LIMIT = 30_000
/** Room for analysed statements, in bytes and roughly. */
const STATEMENT_ROOM = 4 * 1024 * 1024
/** Past this many statements from before the catalog, it is quicker to end their pages than to analyse them again. */
const MAX_REANALYSED = 100

export interface DatabaseListener {
  /** Pages were tagged by a catalog that no longer holds. */
  schemaChanged(): void
  /** Pages from before there was a catalog may have used the clock unseen. */
  missedClock(): void
  failed(error: unknown): void
}

/** One database's catalog, and what each statement lately seen does under it. */
export class Database {
  readonly dialect: Dialect
  /** How its catalog is read. */
  ask: Ask
  readonly #listener: DatabaseListener
  readonly #statements = new LRUCache<string, Effects>({
    maxSize: STATEMENT_ROOM,
    sizeCalculation: (_effects, sql) => 1000 + 4 * sql.length,
  })
  #catalog: Catalog | undefined
  #loading: Promise<void> | undefined
  #isDue = true
  #timer: NodeJS.Timeout | undefined
  /** Rises with each change of schema, so that a reading which began before one is not trusted. */
  #generation = 0

  constructor(dialect: Dialect, ask: Ask, listener: DatabaseListener) {
    this.dialect = dialect
    this.ask = ask
    this.#listener = listener
  }

  get hasCatalog(): boolean {
    return this.#catalog !== undefined
  }

  /** Until the catalog is there, a statement reads or writes every table. */
  effectsOf(sql: string | undefined): Effects {
    if (this.#isDue) this.load()
    if (sql === undefined) return analyze(sql, this.dialect, undefined)
    let effects = this.#statements.get(sql)
    if (!effects) {
      effects = analyze(sql, this.dialect, this.#catalog)
      this.#statements.set(sql, effects)
    }
    return effects
  }

  /** The tags to clear when another program has written to a table. None if this database has no such table. */
  writesTo(table: string): string[] {
    const catalog = this.#catalog
    if (!catalog) return [EVERY_TABLE]
    return catalog.relations.has(table) ? writesTo(table, this.dialect, catalog) : []
  }

  /** Reads the catalog if that is due. It does not reject. */
  load(): Awaitable<void> {
    if (!this.#isDue || this.#loading) return this.#loading
    this.#isDue = false
    const generation = this.#generation
    const read = (): Awaitable<Catalog> => {
      const catalog = readCatalog(this.dialect, this.ask)
      return catalog instanceof Promise ? withDeadline(catalog, TIME_LIMIT, "the database's catalog") : catalog
    }
    const done = outsideRequest(() =>
      attempt(
        () => when(read(), (catalog) => void (generation === this.#generation && this.#adopt(catalog))),
        (error) => {
          this.#dueAfter(RETRY_AFTER)
          this.#listener.failed(error)
        },
      ),
    )
    if (done instanceof Promise) {
      this.#loading = done.catch(ignore).then(() => {
        this.#loading = undefined
        return generation === this.#generation ? undefined : this.load()
      })
    }
    return this.#loading
  }

  /** The schema has changed. */
  forget(): void {
    this.#generation++
    this.#catalog = undefined
    this.#statements.clear()
    this.#isDue = true
  }

  /** The schema may have changed. The catalog stays in use until that is known. */
  doubt(): void {
    this.#isDue = true
  }

  #adopt(catalog: Catalog): void {
    const before = this.#catalog
    this.#dueAfter(REFRESH_AFTER)
    if (before?.fingerprint === catalog.fingerprint) return
    const hasMissedClock = !before && this.#revealsClock(catalog)
    this.#catalog = catalog
    this.#statements.clear()
    if (before) this.#listener.schemaChanged()
    else if (hasMissedClock) this.#listener.missedClock()
  }

  /** Whether a statement that has run without a catalog calls the clock through a view or function. */
  #revealsClock(catalog: Catalog): boolean {
    if (this.#statements.size > MAX_REANALYSED) return true
    return [...this.#statements].some(
      ([sql, { callsClock }]) => !callsClock && analyze(sql, this.dialect, catalog).callsClock,
    )
  }

  #dueAfter(delay: number): void {
    clearTimeout(this.#timer)
    // The timer must not keep a closed SQLite database in memory.
    this.#timer = doubtLater(new WeakRef(this), delay)
  }
}

function doubtLater(database: WeakRef<Database>, delay: number): NodeJS.Timeout {
  return setTimeout(() => database.deref()?.doubt(), delay).unref()
}
