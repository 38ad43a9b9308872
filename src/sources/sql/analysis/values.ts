import type { Column } from '../catalog/types.ts'
import type { Dialect } from '../types.ts'
import type { Tokens } from './lexer.ts'
import { syntaxAt, words } from './tokens.ts'

/** A literal, or where to find a parameter. */
export type Value = { literal: unknown } | { index: number; label: string }

/** Casts that leave a key in canonical form as it is. */
const CASTS = words('int integer int2 int4 int8 smallint bigint uuid text varchar')
const INTEGER = /^(0|-?[1-9]\d{0,19})$/
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i
const SHORT_TEXT = /^[!-~]{1,100}$/

/** Undefined unless these tokens are one literal or parameter, perhaps with a cast. */
export function valueIn(tokens: Tokens, dialect: Dialect): Value | undefined {
  const [token] = tokens
  if (!token) return undefined
  if (tokens.length > 1) {
    const isList = tokens.length === 5 && syntaxAt(tokens, 3) === '['
    if (syntaxAt(tokens, 1) !== '::' || !CASTS.has(syntaxAt(tokens, 2)) || (tokens.length > 3 && !isList))
      return undefined
  }
  const { kind, raw, index } = token
  if (kind === 'parameter') return raw === '??' ? undefined : { index, label: raw }
  // MySQL takes it for a name only under ANSI_QUOTES, and no column is named by a number.
  if (kind === 'quoted') return INTEGER.test(raw) ? { literal: raw } : undefined
  if (kind === 'number') return INTEGER.test(raw) ? { literal: raw.length < 16 ? Number(raw) : BigInt(raw) } : undefined
  if (kind === 'string') return dialect !== 'sqlite' && raw.includes('\\') ? undefined : { literal: raw }
  return token.syntax === 'null' ? { literal: null } : undefined
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return (
    typeof value === 'object' &&
    !!value &&
    !Array.isArray(value) &&
    !(value instanceof Date) &&
    !ArrayBuffer.isView(value)
  )
}

/** Undefined if it is not known. */
export function resolve(value: Value | undefined, params: unknown): unknown {
  if (!value) return undefined
  if ('literal' in value) return value.literal
  const { index, label } = value
  if (Array.isArray(params) && index >= 0) return params[index]
  const named = Array.isArray(params) && params.length === 1 ? params[0] : params
  if (!isRecord(named) || label === '?') return undefined
  return Object.hasOwn(named, label) ? named[label] : named[label.slice(1)]
}

/**
 * The one way of writing a value in a tag. Undefined if the server might take it for another value, as it takes '07'
 * for 7, in which case the table stands for the row.
 */
export function canonical(type: Column['type'], value: unknown): string | undefined {
  if (typeof value === 'string') {
    if (type === 'integer') return INTEGER.test(value) ? value : undefined
    if (type === 'uuid') return UUID.test(value) ? value.toLowerCase() : undefined
    return type === 'text' && SHORT_TEXT.test(value) ? value : undefined
  }
  return type === 'integer' && (Number.isSafeInteger(value) || typeof value === 'bigint') ? String(value) : undefined
}
