import type { CacheBag, DateInput } from '../model/types.ts'
import { isTag } from '../options/check.ts'
import { toTime } from '../options/units.ts'
import { badInput } from '../support/errors.ts'
import { currentContext } from './context.ts'

function bagOf(caller: string, parts: unknown[], expiresAt: DateInput | null | undefined): CacheBag {
  for (const part of parts) {
    if (!isTag(part)) throw badInput(caller, 'a table name and id as non-empty text or a number', part)
  }
  const date = expiresAt === null || expiresAt === undefined ? undefined : new Date(toTime(expiresAt, caller))
  return { tags: [parts.join(':')], expiresAt: date, files: [] }
}

/** The usual bags. `cache.invalidate('posts:7')` invalidates that record's pages and the table's, but no other record's. */
export const cacheBag = {
  /** For a page that shows one record. */
  forRecord: (table: string, id: string | number | bigint, expiresAt?: DateInput | null): CacheBag =>
    bagOf('cacheBag.forRecord()', [table, id], expiresAt),
  /** For a listing, which any record's change may alter. */
  forTable: (table: string, expiresAt?: DateInput | null): CacheBag => bagOf('cacheBag.forTable()', [table], expiresAt),
}

export interface NextChangeOptions<Item> {
  /** The fields that hold start and end dates. */
  fields: readonly (keyof Item & string)[]
  /** Default: the cache's clock. */
  now?: DateInput | undefined
}

/**
 * The nearest future date in these fields of any record. Pass the records that are not published yet too, so that a
 * scheduled one appears on time.
 *
 * @example cacheContext().expireAt(nextChange(posts, { fields: ['publishAt', 'withdrawAt'] }))
 */
export function nextChange<Item extends object>(
  records: Iterable<Item>,
  options: NextChangeOptions<Item>,
): Date | undefined {
  const fields: unknown = options?.fields
  if (!Array.isArray(fields) || fields.length === 0 || fields.some((name) => typeof name !== 'string'))
    throw badInput('option "fields" of nextChange()', 'a list of field names', fields)
  if (typeof records?.[Symbol.iterator] !== 'function')
    throw badInput('nextChange()', 'an iterable of records', records)
  const now = toTime(options.now ?? currentContext().services?.now() ?? Date.now(), 'option "now" of nextChange()')
  let nearest = Number.POSITIVE_INFINITY
  for (const record of records) {
    if (record === null || record === undefined) continue
    // Ids, or a Map's entries, have none of the fields, and the page would never end.
    if (typeof record !== 'object' || Array.isArray(record))
      throw badInput('nextChange()', 'records as objects (from a Map, pass its values())', record)
    for (const field of options.fields) {
      const value = record[field]
      const time = value ? toTime(value, `field "${field}" in nextChange()`) : 0
      if (time > now) nearest = Math.min(nearest, time)
    }
  }
  return Number.isFinite(nearest) ? new Date(nearest) : undefined
}
