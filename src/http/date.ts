import { type HeaderValue, joined } from './headers.ts'

const MONTHS = 'janfebmaraprmayjunjulaugsepoctnovdec'
const TIME = String.raw`(?<time>\d\d:\d\d:\d\d)`
const FORMATS = [
  String.raw`[a-z]{3}, (?<day>\d\d) (?<month>[a-z]{3}) (?<year>\d{4}) ${TIME} GMT`,
  String.raw`[a-z]{6,9}, (?<day>\d\d)-(?<month>[a-z]{3})-(?<year>\d\d) ${TIME} GMT`,
  String.raw`[a-z]{3} (?<month>[a-z]{3}) (?<day>[ \d]\d) ${TIME} (?<year>\d{4})`,
].map((format) => new RegExp(`^${format}$`, 'i'))

/** The three forms of RFC 9110 §5.6.7, or NaN. Date.parse alone would take `0` for the year 2000. */
export function parseHttpDate(header: HeaderValue | undefined, now: number): number {
  if (header === undefined) return Number.NaN
  const text = joined(header).trim()
  for (const format of FORMATS) {
    const parts = format.exec(text)?.groups as Record<'day' | 'month' | 'year' | 'time', string> | undefined
    if (!parts) continue
    const month = String(MONTHS.indexOf(parts.month.toLowerCase()) / 3 + 1).padStart(2, '0')
    const year = parts.year.length === 2 ? widenYear(Number(parts.year), now) : parts.year
    const day = parts.day.replace(' ', '0')
    const time = /^\d\d$/.test(month) ? Date.parse(`${year}-${month}-${day}T${parts.time}Z`) : Number.NaN
    // Date.parse rolls 31 February over into March.
    return new Date(time).getUTCDate() === Number(day) ? time : Number.NaN
  }
  return Number.NaN
}

/** The latest year with these last digits that is at most 50 years ahead. */
function widenYear(digits: number, now: number): number {
  const latest = new Date(now).getUTCFullYear() + 50
  return latest - ((latest - digits) % 100)
}
