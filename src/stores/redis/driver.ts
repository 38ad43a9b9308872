import type { MirroredDriver } from '../shared/ledger-mirror.ts'
import { hasCode } from './clients.ts'
import type { Connection } from './connection.ts'
import type { Keys } from './keys.ts'
import { RedisLedger } from './ledger.ts'

/** The default `proto-max-bulk-len`. Redis drops a connection that sends more. */
const MAX_VALUE_BYTES = 512 * 1024 * 1024
const SCAN_COUNT = '250'
/** Enough for nearly every summary. */
const FIRST_BYTES = 2048

const UNLOCK = `
if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('UNLINK', KEYS[1]) end
return 0
`

type SummaryLength = (start: Uint8Array) => number

export function redisDriver(connection: Connection, keys: Keys): MirroredDriver {
  const ledger = new RedisLedger(connection, keys.ledger)
  const send = (name: string, key: string, ...args: (string | Buffer)[]): Promise<unknown> =>
    connection.send(key, [name, key, ...args])

  /** A key of another type is a miss, and the next write replaces it. */
  async function readBytes(name: string, key: string, ...args: string[]): Promise<Buffer | undefined> {
    try {
      return ((await send(name, key, ...args)) as Buffer | null) ?? undefined
    } catch (error) {
      if (hasCode(error, 'WRONGTYPE')) return undefined
      throw error
    }
  }

  async function readSummary(key: string, summaryLength: SummaryLength): Promise<Buffer | undefined> {
    const start = await readBytes('GETRANGE', key, '0', String(FIRST_BYTES - 1))
    if (!start || start.length < FIRST_BYTES) return start
    const length = summaryLength(start)
    return length > start.length ? readBytes('GETRANGE', key, '0', String(length - 1)) : start
  }

  async function* scan(summaryLength: SummaryLength): AsyncIterable<Uint8Array[]> {
    // SCAN may give a key twice.
    const seen = new Set<string>()
    for (const sendToMaster of await connection.masters()) {
      let cursor = '0'
      do {
        const reply = await sendToMaster(['SCAN', cursor, 'MATCH', keys.page('*'), 'COUNT', SCAN_COUNT])
        const [next, found] = reply as [Buffer, Buffer[]]
        cursor = String(next)
        const unseen = found.map(String).filter((key) => !seen.has(key) && seen.add(key))
        const values = await Promise.all(unseen.map((key) => readSummary(key, summaryLength)))
        yield values.flatMap((value) => (value?.length ? [value] : []))
      } while (cursor !== '0')
    }
  }

  return {
    kind: 'redis',
    maxValueSize: MAX_VALUE_BYTES,
    mirror: ledger.mirror,
    head: () => ledger.head(),
    read: (names, since) => ledger.read(names, since),
    record: (change) => ledger.record(change),
    get: (key) => readBytes('GET', keys.page(key)),
    async set(key, value, ttl) {
      await send('SET', keys.page(key), value, 'PX', String(ttl))
    },
    async delete(key) {
      await send('UNLINK', keys.page(key))
    },
    scan,
    async lock(key, owner, ttl) {
      return (await send('SET', keys.lock(key), owner, 'NX', 'PX', String(ttl))) !== null
    },
    async unlock(key, owner) {
      await connection.send(keys.lock(key), ['EVAL', UNLOCK, '1', keys.lock(key), owner])
    },
    close: async () => connection.close(),
  }
}
