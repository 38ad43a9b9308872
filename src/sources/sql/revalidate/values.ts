import { digest } from '../../../support/bytes.ts'
import { looksLikeDate } from './statements.ts'

/** Stands for arguments that cannot be used again. */
export const UNUSABLE = Symbol('unusable')

export function isPlainObject(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false
  const prototype = Object.getPrototypeOf(value)
  return prototype === null || prototype === Object.prototype
}

/** A copy of a query's arguments that the app cannot change, or `UNUSABLE`. */
export function copyArguments(params: unknown): unknown {
  let isUsable = true
  const copy = (value: unknown, depth: number): unknown => {
    if (Buffer.isBuffer(value)) return Buffer.from(value)
    if (Array.isArray(value) && depth < 3) return value.map((each) => copy(each, depth + 1))
    if (Object(value) !== value) isUsable &&= !looksLikeDate(String(value))
    else if (depth > 0 || !isPlainObject(value)) isUsable = false
    else return Object.fromEntries(Object.entries(value as object).map(([name, each]) => [name, copy(each, 1)]))
    return value
  }
  const copied = copy(params ?? undefined, 0)
  return isUsable ? copied : UNUSABLE
}

/** Text that differs for any two values that differ. It is undefined for an object that may hide its state, as a Map does. */
function spell(value: unknown): string | undefined {
  if (typeof value === 'string') return `${value.length}"${value}`
  if (typeof value === 'function') return undefined
  if (typeof value !== 'object' || value === null) return `${String(value)},`
  if (value instanceof Date) return `@${value.getTime()},`
  if (value instanceof Uint8Array) return `#${Buffer.from(value).toString('base64')},`
  if (Array.isArray(value)) return spellAll('[', value)
  return isPlainObject(value) ? spellAll('{', Object.entries(value)) : undefined
}

function spellAll(opening: string, values: readonly unknown[]): string | undefined {
  let text = opening
  for (const value of values) {
    const spelled = spell(value)
    if (spelled === undefined) return undefined
    text += spelled
  }
  return `${text}]`
}

/** A hash of rows as the app gets them, less the columns at the places in `masked`. Undefined if they cannot be compared. */
export function hashRows(rows: readonly unknown[], masked: readonly number[]): string | undefined {
  const shown = rows.map((row) => Object.values(row as object))
  for (const values of shown) for (const place of masked) values[place] = null
  const text = spell(shown)
  return text && digest(text)
}
