import { hasPresent } from '../../clock.ts'
import type { Tokens } from './lexer.ts'
import { after, inside, syntaxAt, words } from './tokens.ts'

const KEYWORDS = words(`current_timestamp current_date current_time localtime localtimestamp utc_timestamp utc_date
  utc_time tablesample`)
const FUNCTIONS = words(`now clock_timestamp statement_timestamp transaction_timestamp timeofday age sysdate curdate
  curtime random random_normal rand randomblob random_bytes gen_random_bytes gen_random_uuid uuid uuid_short sys_guid
  uuid_v4 uuid_v7 uuidv4 uuidv7 uuid_generate_v1 uuid_generate_v1mc uuid_generate_v4 array_shuffle array_sample nextval`)
/** These give the present time if they are given none. */
const CONVERSIONS = words('unix_timestamp unixepoch date time datetime julianday')
const RELATIVE = /^\s*(now|today|tomorrow|yesterday|subsec|subsecond)\s*([\d:]+\s*)?$/i
const TIMESTAMP = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d)?)(?:\.\d+)? ?(?:(Z|UTC)|([+-]\d\d):?(\d\d)?)?)?$/i

export function isClockAt(tokens: Tokens, at: number): boolean {
  const token = tokens[at]
  if (!token) return false
  if (token.kind === 'string') return isRelative(token.text)
  if (KEYWORDS.has(token.syntax) || (token.text === 'now' && token.kind !== 'word')) return true
  if (syntaxAt(tokens, at + 1) !== '(') return false
  if (token.text === 'strftime') return after(tokens, at + 1) === at + 4 && inside(tokens, at + 1).length === 1
  return FUNCTIONS.has(token.text) || (CONVERSIONS.has(token.text) && syntaxAt(tokens, at + 2) === ')')
}

const isRelative = (text: string): boolean => text.length >= 3 && text.length < 24 && RELATIVE.test(text)
const NONE: readonly number[] = []

/** The instants, in epoch milliseconds, that a value may stand for. */
function instantsOf(value: unknown): readonly number[] {
  if (typeof value === 'number') return value < 1e9 ? NONE : [value < 1e11 ? value * 1000 : value]
  if (typeof value === 'bigint') return instantsOf(Number(value))
  if (value instanceof Date) return [value.getTime()]
  if (typeof value !== 'string' || value.length < 10 || value.length > 40) return NONE
  const [, day, time, utc, hours, minutes] = TIMESTAMP.exec(value) ?? []
  if (!day) return instantsOf(Number(value) || 0)
  if (!time) return [Date.parse(day)]
  const zones = utc ? ['Z'] : hours ? [`${hours}:${minutes ?? '00'}`] : ['Z', '']
  return zones.map((zone) => Date.parse(`${day}T${time}${zone}`))
}

/** Whether a string may stand for a time, now or later. */
export const mayBeTime = (text: string): boolean => isRelative(text) || instantsOf(text).length > 0

export function instantsIn(tokens: Tokens): readonly number[] {
  const isValue = (kind: string): boolean => kind === 'string' || kind === 'number' || kind === 'quoted'
  const found = tokens
    .filter(({ kind, raw }) => raw.length >= 10 && isValue(kind))
    .flatMap(({ raw }) => instantsOf(raw))
  return found.length > 0 ? found : NONE
}

/** Whether a parameter, or a list or object of them, holds the present time. */
export function holdsPresent(value: unknown, now: number, depth = 0): boolean {
  if (typeof value === 'string' && isRelative(value)) return true
  if (typeof value !== 'object' || value === null || value instanceof Date) return hasPresent(instantsOf(value), now)
  if (depth > 2 || ArrayBuffer.isView(value)) return false
  for (const each of Array.isArray(value) ? value : Object.values(value))
    if (holdsPresent(each, now, depth + 1)) return true
  return false
}
