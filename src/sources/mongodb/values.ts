import { hasPresent } from '../clock.ts'
import type { Keys } from './tags.ts'

export type Document = Record<string, unknown>

/** Operators whose result can change with no write. Search indexes follow their collections late. */
const CLOCK_OPERATORS =
  /^\$(rand|sample|sampleRate|where|function|accumulator|currentDate|search|searchMeta|vectorSearch|\w+Stats)$/

/** Whether the driver sends just what can be seen in this object. */
export function isPlain(value: unknown): value is Document {
  if (typeof value !== 'object' || value === null || 'toBSON' in value) return false
  const prototype = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

/** The fields that the driver sends for a value, which for a scalar are none. */
export function fieldsOf(value: unknown): Document {
  if (isPlain(value)) return value
  if (value instanceof Map) return Object.fromEntries(value)
  if (typeof value !== 'object' || value === null || '_bsontype' in value || ArrayBuffer.isView(value)) return {}
  const sent = 'toBSON' in value && typeof value.toBSON === 'function' ? value.toBSON() : value
  return sent instanceof Map ? Object.fromEntries(sent) : { ...sent }
}

/**
 * Text that is the same for any two values of `_id` that the server takes as equal. There is none for the other types:
 * Decimal128 has many spellings of 1, and so has text under a collation.
 */
function keyOf(value: unknown, hasCollation: boolean): string | undefined {
  // The driver sends half of a surrogate pair as U+FFFD.
  if (typeof value === 'string') return hasCollation || /\p{Surrogate}/u.test(value) ? undefined : value
  const type = (value as { _bsontype?: string } | undefined)?._bsontype ?? typeof value
  if (type === 'ObjectId' || type === 'ObjectID') return (value as { toHexString(): string }).toHexString()
  if (type === 'Binary' && (value as Document).sub_type === 4)
    return (value as Buffer).toString('hex').replaceAll('-', '')
  if (!['number', 'bigint', 'Int32', 'Double', 'Long'].includes(type)) return undefined
  const number = Number(value)
  return Number.isSafeInteger(number) ? String(number) : undefined
}

export function keysOf(values: readonly unknown[], collation?: unknown): Keys {
  const keys = values.map((value) => keyOf(value, collation !== undefined))
  return keys.every((key) => key !== undefined) ? keys : undefined
}

/** The only documents that a filter can match. Its other conditions can only leave some of them out. */
export function keysMatching(filter: unknown, collation: unknown): Keys {
  if (!isPlain(filter)) return undefined
  const { _id: id, $and: all } = filter
  if (id === undefined)
    return Array.isArray(all) ? all.map((each) => keysMatching(each, collation)).find(Boolean) : undefined
  if (!isPlain(id)) return keysOf([id], collation)
  if (!Object.keys(id).every((name) => name.startsWith('$'))) return undefined
  return keysOf(Array.isArray(id.$in) ? id.$in : [id.$eq], collation)
}

/** The paths that an update sets. Undefined for a replacement or a pipeline, which may set any. */
export function pathsSetBy(update: unknown): string[] | undefined {
  if (!isPlain(update)) return undefined
  const paths: string[] = []
  for (const [operator, operand] of Object.entries(update)) {
    if (!operator.startsWith('$') || !isPlain(operand)) return undefined
    if (operator !== '$setOnInsert') paths.push(...Object.keys(operand))
    if (operator === '$rename') paths.push(...Object.values(operand).map(String))
  }
  return paths.length > 0 ? paths : undefined
}

/** What a query draws on beside its own collection. */
export interface Inputs {
  /** The collections that it joins. Undefined stands for one that cannot be named within its database. */
  joined: (string | undefined)[]
  usesClock: boolean
}

/** Searches a filter, projection or pipeline at every depth. */
export function inputsOf(value: unknown, found: Inputs = { joined: [], usesClock: false }): Inputs {
  if (typeof value === 'string') found.usesClock ||= value.startsWith('$$NOW') || value.startsWith('$$CLUSTER_TIME')
  else if (value instanceof Date) found.usesClock ||= hasPresent([value.getTime()], Date.now())
  else if (Array.isArray(value)) for (const item of value) inputsOf(item, found)
  else {
    for (const [name, operand] of Object.entries(fieldsOf(value))) {
      if (name === '$lookup' || name === '$graphLookup' || name === '$unionWith') {
        const { from, coll, db } = fieldsOf(operand)
        const source = typeof operand === 'string' ? operand : (from ?? coll)
        if (source !== undefined) found.joined.push(typeof source === 'string' && db === undefined ? source : undefined)
      }
      found.usesClock ||= CLOCK_OPERATORS.test(name)
      inputsOf(operand, found)
    }
  }
  return found
}
