import type { Draft, Table } from './table.ts'

/*
 * Pages and locks are both values that expire, so the lock of a dead process is swept like an old page.
 *
 *   values, usage        the `Usage`
 *   page|lock, <key>     the bytes
 *   about, <kind>, <key> the `About`
 *   expiry, <time>, <kind>, <key>    nothing: the values, first to expire first
 *   age, <serial>, <kind>, <key>     nothing: the values, oldest first
 */
const USAGE = ['values', 'usage']
/** LMDB gives a large value whole blocks. */
const BLOCK = 4096
/** A value's keys and bookkeeping, in tree nodes that are about half full. */
const OVERHEAD = 512
/** Expired values removed with each write, even while there is room. */
const SWEEP = 8

export type Id = [kind: 'page' | 'lock', key: string]
type OrderKey = [section: string, position: number, ...id: Id]

interface About {
  expires: number
  serial: number
  cost: number
}

interface Usage {
  bytes: number
  serial: number
}

function costOf(length: number): number {
  return OVERHEAD + (length > BLOCK / 4 ? Math.ceil(length / BLOCK) * BLOCK : length * 2)
}

/** A larger value would push out much of the cache, and needs a run of free blocks that a full file seldom has. */
export function largestValue(maxSize: number): number {
  return Math.floor(maxSize / 4)
}

export function readValue(table: Table, id: Id): Buffer | undefined {
  const about = table.json<About>(['about', ...id])
  return about && about.expires > Date.now() ? table.bytes(id) : undefined
}

export function writeValue(draft: Draft, id: Id, bytes: Buffer, ttl: number, maxSize: number): void {
  const usage = readUsage(draft)
  const about: About = { expires: Date.now() + ttl, serial: ++usage.serial, cost: costOf(bytes.length) }
  drop(draft, usage, id)
  makeRoom(draft, usage, maxSize - about.cost)
  draft.putBytes(id, bytes)
  draft.putJson(['about', ...id], about)
  draft.putBytes(['expiry', about.expires, ...id])
  draft.putBytes(['age', about.serial, ...id])
  usage.bytes += about.cost
  draft.putJson(USAGE, usage)
}

export function deleteValue(draft: Draft, id: Id): void {
  const usage = readUsage(draft)
  if (drop(draft, usage, id)) draft.putJson(USAGE, usage)
}

function readUsage(table: Table): Usage {
  return table.json<Usage>(USAGE) ?? { bytes: 0, serial: 0 }
}

function makeRoom(draft: Draft, usage: Usage, limit: number): void {
  for (let swept = 0; swept < SWEEP || usage.bytes > limit; swept++) {
    const [soonest] = draft.first<OrderKey>('expiry', 1)
    const expired = soonest && soonest[1] <= Date.now() ? soonest : undefined
    const victim = expired ?? (usage.bytes > limit ? draft.first<OrderKey>('age', 1)[0] : undefined)
    if (!victim) return
    if (!drop(draft, usage, [victim[2], victim[3]])) draft.remove(victim)
  }
}

function drop(draft: Draft, usage: Usage, id: Id): boolean {
  const about = draft.json<About>(['about', ...id])
  if (!about) return false
  draft.remove(id)
  draft.remove(['about', ...id])
  draft.remove(['expiry', about.expires, ...id])
  draft.remove(['age', about.serial, ...id])
  usage.bytes -= about.cost
  return true
}
