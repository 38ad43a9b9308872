import { ignore } from '../../support/awaitable.ts'
import { requireFrom } from '../../support/modules.ts'

/* What particular adapters need. */

/** memcached reads a longer lifetime as a date, and so as one in 1970. */
const MEMCACHED_MAX_TTL_MS = 30 * 24 * 3_600_000
const PROBE = 'SELECT 1 -- pagekeep'

interface Adapter {
  store?: Adapter
  opts?: { dialect?: unknown }
  client?: { flush?: unknown }
  formatKey?: unknown
  query?(sql: string): Promise<unknown>
}

interface Pool extends NodeJS.EventEmitter {
  query(...args: unknown[]): unknown
}

/** Keyv 6 puts a bridge in front of an older adapter. */
function findAdapter(store: unknown, test: (adapter: Adapter) => boolean): Adapter | undefined {
  const outer = store as Adapter | undefined
  return [outer, outer?.store].find((each) => each && test(each))
}

/** The longest lifetime that the backend understands. */
export function maxTtlOf(store: unknown): number {
  const isMemcache = ({ formatKey, client }: Adapter): boolean => Boolean(formatKey && client?.flush)
  return findAdapter(store, isMemcache) ? MEMCACHED_MAX_TTL_MS : Number.POSITIVE_INFINITY
}

/** One search at a time, so that each puts back the method that it found. */
let searches: Promise<void> = Promise.resolve()

/**
 * @keyv/postgres has no `error` listener on its pool, so losing an idle connection ends the process. Such an error needs
 * no report: the pool drops the connection, and the next query fails if the server is still away.
 */
export function guardPostgresPool(store: unknown): void {
  const adapter = findAdapter(store, ({ opts }) => opts?.dialect === 'postgres')
  // Once a query has settled, the adapter passes the next one to its pool without waiting.
  adapter
    ?.query?.('SELECT 1')
    .catch(ignore)
    .then(() => {
      searches = searches.then(() => listenToPool(adapter)).catch(ignore)
    })
}

/** The adapter keeps its pool private, so `query` is replaced for one call to see which pool receives it. */
async function listenToPool(adapter: Adapter): Promise<void> {
  const { prototype } = (requireFrom()('pg') as { Pool: { prototype: Pool } }).Pool
  const { query } = prototype
  const isOwn = Object.hasOwn(prototype, 'query')
  prototype.query = function (this: Pool, ...args) {
    if (args[0] !== PROBE) return query.apply(this, args)
    if (this.listenerCount('error') === 0) this.on('error', ignore)
    return { rows: [] }
  }
  try {
    await adapter.query?.(PROBE)
  } finally {
    if (isOwn) prototype.query = query
    else Reflect.deleteProperty(prototype, 'query')
  }
}
