import { setImmediate } from 'node:timers/promises'
import { crc32 } from 'node:zlib'
import type { StoreDriver } from '../../model/store.ts'
import { inBatches } from '../../support/awaitable.ts'
import { guardPostgresPool } from './adapters.ts'
import { KeyvLedger } from './ledger.ts'
import { type KeyvInstance, Records, storedSize } from './records.ts'

/*
 *   page/<key>   the value in base64, which passes through any serializer
 *   list/<n>     keys and their expiry times, oldest first
 *
 * Few backends can list their keys, so the pages are listed here. No page's validity depends on these lists.
 */
const LISTS = 64
const LIST_LENGTH = 2000
const LISTING_SIZE = storedSize(['k'.repeat(32), 10 ** 12])
const BATCH = 100
const MAX_TRIES = 3

type Listing = [key: string, expires: number]

export function keyvDriver(keyv: KeyvInstance, namespace: string, timeout: number, maxValueSize?: number): StoreDriver {
  const records = new Records(keyv, namespace, timeout, maxValueSize)
  guardPostgresPool(keyv.store)
  // Half of the time limit is left for starting a new epoch when another process has stalled.
  const ledger = new KeyvLedger(records, timeout / 2)
  const listers = Array.from({ length: LISTS }, (_, list) => inBatches<Listing>((added) => addTo(records, list, added)))

  async function get(key: string): Promise<Buffer | undefined> {
    const text = await records.get(`page/${key}`)
    return text === undefined ? undefined : Buffer.from(text, 'base64')
  }

  return {
    kind: 'keyv',
    // The largest value that fits in a record as base64.
    maxValueSize: Math.floor(records.room / 4) * 3,
    head: () => ledger.head(),
    read: (names, since) => ledger.read(names, since),
    record: (change) => ledger.record(change),
    get,
    async set(key, value, ttl) {
      await Promise.all([
        records.set(`page/${key}`, value.toString('base64'), ttl),
        listers[crc32(key) % LISTS]?.([key, Date.now() + ttl]),
      ])
    },
    // The key stays listed until it would have expired, and `scan` passes over it.
    delete: (key) => records.delete(`page/${key}`),
    async *scan() {
      const lists = await Promise.all(listers.map((_, list) => readList(records, list)))
      const keys = lists.flat().map(([key]) => key)
      for (let at = 0; at < keys.length; at += BATCH) {
        const values = await Promise.all(keys.slice(at, at + BATCH).map(get))
        yield values.filter((value) => value !== undefined)
        await setImmediate()
      }
    },
    close: async () => records.close(),
  }
}

async function readList(records: Records, list: number): Promise<Listing[]> {
  const isList = (value: unknown): boolean => Array.isArray(value) && value.every(Array.isArray)
  return (await records.getJson<Listing[]>(`list/${list}`, isList)) ?? []
}

/** Writes again if another process has written over the list meanwhile. */
async function addTo(records: Records, list: number, added: Listing[]): Promise<void> {
  const fresh = new Map(added)
  let listed = await readList(records, list)
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    await writeList(records, list, [...listed.filter(([key]) => !fresh.has(key)), ...fresh])
    listed = await readList(records, list)
    const keys = new Set(listed.map(([key]) => key))
    if (added.every(([key]) => keys.has(key))) return
  }
}

/** Some backends never remove what has expired unless it is read, so pages that leave the list are deleted. */
async function writeList(records: Records, list: number, listings: Listing[]): Promise<void> {
  const maxLength = Math.min(LIST_LENGTH, Math.floor(records.room / LISTING_SIZE))
  const expired = new Set(listings.filter(([, expires]) => expires < Date.now()).slice(0, BATCH))
  const kept = listings.filter((listing) => !expired.has(listing))
  const dropped = [...expired, ...kept.splice(0, kept.length - maxLength)]
  await Promise.all([
    records.set(`list/${list}`, JSON.stringify(kept)),
    ...dropped.map(([key]) => records.delete(`page/${key}`)),
  ])
}
