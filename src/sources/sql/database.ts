import { performance } from 'node:perf_hooks'
import { clearTimeout, setTimeout } from 'node:timers'
import { LRUCache } from 'lru-cache'
import { type Awaitable, allOf, attempt, ignore, outsideRequest, when, withDeadline } from '../../support/awaitable.ts'
import type { SourceHost } from '../host.ts'
import type { Instrumentation } from '../instrumentation.ts'
import type { Plan } from './analysis/effects.ts'
import { analyze } from './analysis/index.ts'
import { tablesMisjudged, withoutKeysOf, writesTo } from './analysis/schema-changes.ts'
import { Shapes } from './analysis/shapes.ts'
import { BorrowError, type Borrower } from './borrow.ts'
import { type CatalogSource, REFRESH_AFTER_MS, type Reading } from './catalog/server.ts'
import type { Catalog } from './catalog/types.ts'
import { EVERY_TABLE, sqlTags, wholeTable } from './tags.ts'
import type { Dialect } from './types.ts'

const RETRY_AFTER_MS = 5000
/** The longest that a caller waits who has asked for the catalog. */
const READY_WITHIN_MS = 30_000
/** Room for analysed statements, in bytes and roughly. */
const STATEMENT_ROOM = 4 * 1024 * 1024
/** Past this many statements from before the catalog, it is quicker to invalidate their pages than to analyse them again. */
const MAX_REANALYSED = 100

/** One database's catalog, and what each statement lately seen does under it. */
export class Database {
  readonly dialect: Dialect
  readonly #source: CatalogSource
  readonly #instrumentation: Instrumentation
  readonly #statements = new LRUCache<string, Plan>({
    maxSize: STATEMENT_ROOM,
    sizeCalculation: (_effects, sql) => 1000 + 4 * sql.length,
  })
  readonly #shapes = new Shapes()
  #catalog: Catalog | undefined
  #loading: Promise<void> | undefined
  /** The first moments of that reading, for which writes wait. */
  #grace: Promise<void> | undefined
  /** Since when readings have failed, by `performance.now()`. */
  #failingSince: number | undefined
  #isDue = true
  #timer: NodeJS.Timeout | undefined
  /** Rises with each change of schema, so that a reading which began before one is not trusted. */
  #generation = 0

  constructor(dialect: Dialect, source: CatalogSource, instrumentation: Instrumentation) {
    this.dialect = dialect
    this.#source = source
    this.#instrumentation = instrumentation
  }

  get catalog(): Catalog | undefined {
    return this.#catalog
  }

  get hasCatalog(): boolean {
    return this.#catalog !== undefined
  }

  /** Runs statements on the app's connections to it. SQLite has none. */
  get borrower(): Borrower | undefined {
    return this.#source.borrower
  }

  /** Until the catalog is there, a statement reads or writes every table. */
  effectsOf(sql: string | undefined): Plan {
    if (this.#isDue) this.load()
    if (sql === undefined) return analyze(sql, this.dialect, undefined)
    let effects = this.#statements.get(sql)
    if (!effects) {
      effects = this.#shapes.planOf(sql, this.dialect, this.#catalog) ?? analyze(sql, this.dialect, this.#catalog)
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
    const adopt = ({ catalog, beganAt }: Reading): Awaitable<void> => {
      this.#failingSince = undefined
      if (generation !== this.#generation) return
      this.#dueAfter(beganAt + REFRESH_AFTER_MS - performance.now())
      return this.#adopt(catalog)
    }
    const done = outsideRequest(() =>
      attempt(
        () => when(this.#source.read(), adopt),
        (error) => this.#failed(error),
      ),
    )
    if (done instanceof Promise) {
      this.#loading = done.catch(ignore).then(() => {
        this.#loading = undefined
        this.#grace = undefined
        return generation === this.#generation ? undefined : this.load()
      })
    }
    return this.#loading
  }

  /** Like `load`, but it keeps the process alive meanwhile, and does not wait for ever. */
  ready(): Awaitable<void> {
    if (this.#failingSince !== undefined) this.expire()
    const loading = this.load()
    return loading && withDeadline(loading, READY_WITHIN_MS, 'the catalog').catch(ignore)
  }

  /** Like `load`, for a write. All writes together wait only briefly for a reading, and not for one that is likely to fail. */
  loadBriefly(): Awaitable<void> {
    const loading = this.load()
    if (!loading || !this.#isWorthWaiting) return undefined
    this.#grace ??= this.#briefly(loading)
    return this.#grace
  }

  /** The schema has changed, or with `tables` only their columns and keys have. */
  forget(tables?: readonly string[]): void {
    this.#source.outdate?.()
    this.#generation++
    this.#catalog = tables && this.#catalog && withoutKeysOf(tables, this.#catalog)
    this.#statements.clear()
    this.#shapes.clear()
    this.#isDue = true
  }

  /** Has the next query read the catalog again. The present one stays in use meanwhile. */
  expire(): void {
    this.#isDue = true
  }

  /** Reads the catalog again, if it has been asked for before. A reading that is under way may be too early to count. */
  reload(): Awaitable<void> {
    if (!this.#catalog && !this.#loading) return undefined
    this.#source.outdate?.()
    this.expire()
    const reloaded = when(this.#loading, () => this.load())
    if (!reloaded || !this.borrower) return reloaded
    // A write waits for this, and must not wait for a connection to come free.
    return this.#isWorthWaiting ? this.#briefly(reloaded) : undefined
  }

  get #isWorthWaiting(): boolean {
    return this.#failingSince === undefined && this.borrower?.isAvailable !== false
  }

  #briefly(loading: Promise<void>): Promise<void> {
    return withDeadline(loading, this.#instrumentation.timeout / 2, 'the catalog').catch(ignore)
  }

  /** A lock, or a moment with no connection to borrow, is reported only if it lasts. */
  #failed(error: unknown): void {
    const isPassing = error instanceof BorrowError
    if (isPassing && error.kind === 'no-connection' && !this.borrower?.hasConnections) {
      this.expire()
      return
    }
    const now = performance.now()
    this.#failingSince ??= now
    this.#dueAfter(RETRY_AFTER_MS)
    if (!isPassing || now - this.#failingSince >= REFRESH_AFTER_MS) this.#instrumentation.report(error)
  }

  #adopt(catalog: Catalog): Awaitable<void> {
    const before = this.#catalog
    if (before?.fingerprint === catalog.fingerprint) return
    const hasMissedClock = !before && this.#revealsClock(catalog)
    this.#catalog = catalog
    this.#statements.clear()
    this.#shapes.clear()
    const { hosts } = this.#instrumentation
    for (const host of hosts) host.allowQualifiers(catalog.schemas)
    if (!before) return hasMissedClock ? this.#instrumentation.discard('any') : undefined
    const tables = tablesMisjudged(before, catalog, this.dialect)
    if (!tables) return this.#instrumentation.discard('every')
    const tagsFor = ({ isIgnored }: SourceHost): string[] =>
      tables.filter((each) => !isIgnored(each)).flatMap(wholeTable)
    return allOf(hosts.map((host) => host.invalidations.changed([...tagsFor(host), sqlTags.schema])))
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
    this.#timer = expireLater(new WeakRef(this), delay)
  }
}

function expireLater(database: WeakRef<Database>, delay: number): NodeJS.Timeout {
  return setTimeout(() => database.deref()?.expire(), delay).unref()
}
