import parseDuration from 'parse-duration'
import { warnings, warnOf } from '../diagnostics/warnings.ts'
import { badInput } from '../support/errors.ts'

export const DURATION_FORMS = "milliseconds, or text with a unit such as '90s', '5 minutes' or '1h 30m'"
export const SIZE_FORMS = "a number of bytes, or text with a unit such as '64mb' or '10 MiB'"
const DATE_FORMS =
  "a Date, epoch milliseconds or ISO 8601 text such as '2027-02-01T09:00:00Z' (other text is ambiguous)"

const DURATION_PART = /(?:\d+(?:\.\d+)?|\.\d+)\s*\p{L}+/gu
const SIZE = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])i?)?b?$/i
/** With the spellings of databases: a space for the T, and a zone of `+00` or `UTC`. */
const ISO_DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(?: ?(Z|UTC|([+-]\d\d)(?::?(\d\d))?))?)?$/i

/** Milliseconds, or NaN. The parser skips what it does not know, so each part is given to it alone. */
export function readDuration(value: unknown): number {
  if (typeof value === 'number') return value >= 0 && Number.isFinite(value) ? value : Number.NaN
  if (typeof value !== 'string' || value.length > 100) return Number.NaN
  // Zero is the one number that is the same in every unit.
  if (value.trim() === '0') return 0
  const parts = value.match(DURATION_PART)
  const rest = value.replace(DURATION_PART, '').replace(/,\s|\band\b/g, '')
  if (!parts || rest.trim() !== '') return Number.NaN
  return parts.reduce((total, part) => total + (parseDuration(part) ?? Number.NaN), 0)
}

export function toDuration(value: unknown, what: string): number {
  const duration = readDuration(value)
  if (Number.isNaN(duration)) throw badInput(what, DURATION_FORMS, value)
  return duration
}

/** Bytes, or NaN. Units are powers of 1,024 in every spelling. */
export function readSize(value: unknown): number {
  const match = typeof value === 'string' ? SIZE.exec(value.trim()) : null
  const power = match?.[2] ? 'kmgt'.indexOf(match[2].toLowerCase()) + 1 : 0
  const size = match ? Math.floor(Number(match[1]) * 1024 ** power) : value
  return typeof size === 'number' && Number.isSafeInteger(size) && size > 0 ? size : Number.NaN
}

export function toTime(value: unknown, what: string): number {
  const time =
    typeof value === 'string' ? readIsoDate(value.trim(), what) : value instanceof Date ? value.getTime() : value
  if (typeof time !== 'number' || Number.isNaN(new Date(time).getTime())) throw badInput(what, DATE_FORMS, value)
  return time
}

function readIsoDate(text: string, what: string): number {
  const [, day, time, zone, hours = '+00', minutes = '00'] = ISO_DATE.exec(text) ?? []
  // Date.parse would roll 30 February over into March.
  const exists = day !== undefined && new Date(day).toJSON()?.startsWith(day)
  if (!exists) return Number.NaN
  if (time && !zone) warnOf([warnings.PAGEKEEP_LOCAL_TIME(what, text)])
  return Date.parse(time ? `${day}T${time}${zone ? `${hours}:${minutes}` : ''}` : text)
}
