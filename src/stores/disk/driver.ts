import { setImmediate } from 'node:timers/promises'
import type * as Lmdb from 'lmdb'
import type { Stamp } from '../../model/ledger.ts'
import { ignore } from '../../support/awaitable.ts'
import { requirePeer } from '../../support/modules.ts'
import { shared } from '../../support/shared.ts'
import { LedgerMirror, type MirroredDriver } from '../shared/ledger-mirror.ts'
import { Database } from './database.ts'
import { assertRoom, folderIn } from './folder.ts'
import { ensureLedger, readLedger, readStamp, recordChange } from './ledger.ts'
import { followLog } from './log.ts'
import type { Table } from './table.ts'
import { deleteValue, type Id, largestValue, readValue, writeValue } from './values.ts'

/** All copies of the package open a folder through the same one. */
const acquire = shared('disk.acquire', () => Database.acquire)

const BATCH = 200
/** Opening blocks the event loop, so after a failure the next try waits this many times as long as that one took. */
const RETRY_FACTOR = 100

export function diskDriver(dir: string, maxSize: number): MirroredDriver {
  const lmdb = requirePeer<typeof Lmdb>('lmdb', 'diskStore()')
  const folder = folderIn(dir)
  const mirror = new LedgerMirror()
  let database: Database | undefined
  let failure: { error: unknown; retryAt: number } | undefined
  let isClosed = false

  function open(): void {
    const start = performance.now()
    database?.release().catch(ignore)
    database = undefined
    // The next file may be an older copy, with the same epoch and another history.
    mirror.forget()
    try {
      database = acquire(lmdb, folder)
    } catch (error) {
      failure = { error, retryAt: performance.now() + Math.min(60_000, (performance.now() - start) * RETRY_FACTOR) }
    }
  }

  function current(): Database {
    if (isClosed) throw new Error('the database is closed')
    if (database ? !database.isCurrent() : performance.now() >= (failure?.retryAt ?? 0)) open()
    if (!database) throw failure?.error
    return database
  }

  async function fromLedger<Result>(action: (table: Table) => Result | undefined): Promise<Result> {
    const found = current().read(action)
    if (found) return found
    await current().write('ledger', ensureLedger)
    return fromLedger(action)
  }

  function follow(table: Table): Stamp | undefined {
    const stamp = readStamp(table)
    if (stamp) followLog(table, mirror, stamp)
    return stamp
  }

  async function* scan(summaryLength: (start: Uint8Array) => number): AsyncIterable<Uint8Array[]> {
    const summarise = (value: Buffer | undefined): Buffer[] =>
      value ? [Buffer.from(value.subarray(0, summaryLength(value) || value.length))] : []
    for (let from: string | undefined = ''; from !== undefined; await setImmediate()) {
      const start: string = from
      const ids: Id[] = current().read((table) => table.keys<Id>('page', BATCH + 1, start ? [start] : []))
      from = ids[BATCH]?.[1]
      yield current().read((table) => ids.slice(0, BATCH).flatMap((id) => summarise(readValue(table, id))))
    }
  }

  open()
  return {
    kind: 'disk',
    maxValueSize: largestValue(maxSize),
    mirror,
    head: () => fromLedger(follow),
    read: (names, since) => fromLedger((table) => readLedger(table, names, since)),
    record: async (change) => current().write('ledger', (draft) => recordChange(draft, change)),
    recordNow: (changes) =>
      current().writeNow('ledger', (draft) => {
        for (const change of changes) recordChange(draft, change)
      }),
    get: async (key) => current().read((table) => readValue(table, ['page', key])),
    async set(key, value, ttl) {
      const target = current()
      assertRoom(folder, value.length)
      await target.write('values', (draft) => writeValue(draft, ['page', key], value, ttl, maxSize))
    },
    delete: async (key) => current().write('values', (draft) => deleteValue(draft, ['page', key])),
    scan,
    async lock(key, owner, ttl) {
      const isHeld = (table: Table): boolean => readValue(table, ['lock', key]) !== undefined
      if (current().read(isHeld)) return false
      assertRoom(folder, 0)
      return current().write('values', (draft) => {
        if (isHeld(draft)) return false
        writeValue(draft, ['lock', key], Buffer.from(owner), ttl, maxSize)
        return true
      })
    },
    unlock: async (key, owner) =>
      current().write('values', (draft) => {
        if (readValue(draft, ['lock', key])?.toString() === owner) deleteValue(draft, ['lock', key])
      }),
    async close() {
      const closing = database
      isClosed = true
      database = undefined
      await closing?.release()
    },
  }
}
