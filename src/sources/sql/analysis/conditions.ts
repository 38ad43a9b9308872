import type { Column, Relation } from '../catalog/types.ts'
import { MAX_ROWS } from '../tags.ts'
import type { Dialect } from '../types.ts'
import type { Tokens } from './lexer.ts'
import { after, inside, isBracketed, type Path, pathAt, split, syntaxAt, words } from './tokens.ts'
import { canonical, resolve, type Value, valueIn } from './values.ts'

/** What a condition allows a column to be. */
export interface Values {
  values: readonly Value[]
  /** Its one value is an array of them. */
  isArray: boolean
}

/** A condition that every row of the result meets: this column has one of these values. */
export interface Equality extends Values {
  path: Path
}

/** The same, once the column has been found in the catalog. */
export interface Pin extends Values {
  column: Column
}

const MAX_DEPTH = 12
/** Beside any of these, an AND may not be the outermost operator. */
const LOOSER = words('or xor case := select with')
/** Unquoted, these are not the columns of that name. */
const NOT_COLUMNS = words('user current_user session_user current_role current_schema true false null')

export function equalitiesIn(tokens: Tokens, dialect: Dialect): Equality[] {
  return conjunctsOf(tokens, dialect).flatMap((part) => equalityOf(part, dialect) ?? [])
}

/** The parts of a condition that must each be true. */
export function conjunctsOf(tokens: Tokens, dialect: Dialect, found: Tokens[] = [], depth = 0): Tokens[] {
  const parts: Tokens[] = []
  let start = 0
  let ranges = 0
  for (let at = 0; at < tokens.length; at = after(tokens, at)) {
    const syntax = syntaxAt(tokens, at)
    if (LOOSER.has(syntax) || (syntax === '||' && dialect === 'mysql')) return found
    if (syntax === 'between') ranges++
    else if (syntax === 'and' && ranges > 0) ranges--
    else if (syntax === 'and') {
      parts.push(tokens.slice(start, at))
      start = at + 1
    }
  }
  parts.push(tokens.slice(start))
  for (const part of parts) {
    if (!isBracketed(part)) found.push(part)
    else if (depth < MAX_DEPTH) conjunctsOf(inside(part, 0), dialect, found, depth + 1)
  }
  return found
}

export function columnAt(tokens: Tokens, at: number): Path | undefined {
  return NOT_COLUMNS.has(syntaxAt(tokens, at)) || tokens[at]?.kind === 'quoted' ? undefined : pathAt(tokens, at)
}

export function equalityOf(tokens: Tokens, dialect: Dialect): Equality | undefined {
  const isReversed = syntaxAt(tokens, 1) === '=' && !pathAt(tokens, 0)
  const path = columnAt(tokens, isReversed ? 2 : 0)
  if (!path || (isReversed && path.end < tokens.length)) return undefined
  const operator = isReversed ? '=' : syntaxAt(tokens, path.end)
  const rest = isReversed ? tokens.slice(0, 1) : tokens.slice(path.end + 1)
  const isArray = operator === '=' && syntaxAt(rest, 0) === 'any' && isBracketed(rest.slice(1))
  let items: Tokens[]
  if (isArray) items = [inside(rest, 1)]
  else if (operator === 'in' && isBracketed(rest)) items = split(inside(rest, 0), ',')
  else if (operator === '=' || (operator === '==' && dialect === 'sqlite')) items = [rest]
  else return undefined
  if (items.length === 0 || items.length > MAX_ROWS) return undefined
  const values = items.map((item) => valueIn(item, dialect))
  return values.every((value) => value !== undefined) ? { path, values, isArray } : undefined
}

/** Undefined also if two columns differ only in case. */
export function columnOf({ columns }: Relation, name: string): Column | undefined {
  const [column, other] = columns.filter((each) => each.name === name)
  return other ? undefined : column
}

/** The pins of one table, by column. `isAlone` says whether a column with no qualifier can only be its own. */
export function pinsIn(equalities: Equality[], relation: Relation, alias: string, isAlone: boolean): Map<string, Pin> {
  const pins = new Map<string, Pin>()
  for (const { path, values, isArray } of equalities) {
    const isOwn = path.qualifier === undefined ? isAlone : path.qualifier === alias
    const column = isOwn && !pins.has(path.name) && columnOf(relation, path.name)
    if (column) pins.set(path.name, { column, values, isArray })
  }
  return pins
}

/** Undefined unless each column of this key is pinned. */
export function pinsOf(key: readonly string[], pins: ReadonlyMap<string, Pin>): Pin[] | undefined {
  const found = key.map((name) => pins.get(name))
  return found.length > 0 && found.every((pin) => pin !== undefined) ? found : undefined
}

export function valuesOf({ values, isArray }: Values, params: unknown): readonly unknown[] | undefined {
  if (!isArray) return values.map((value) => resolve(value, params))
  const list = resolve(values[0], params)
  return Array.isArray(list) && list.length > 0 && list.length <= MAX_ROWS ? list : undefined
}

/** Each distinct combination of the pinned values, in canonical form. Undefined if one has none, or they are many. */
export function keysOf(pins: readonly Pin[], params: unknown): string[][] | undefined {
  let keys: string[][] = [[]]
  for (const pin of pins) {
    const values = valuesOf(pin, params)
    if (!values || keys.length * values.length > MAX_ROWS) return undefined
    const texts: string[] = []
    const longer: string[][] = []
    for (const value of values) {
      const text = canonical(pin.column.type, value)
      if (text === undefined) return undefined
      if (texts.includes(text)) continue
      texts.push(text)
      for (const key of keys) longer.push([...key, text])
    }
    keys = longer
  }
  return keys
}

export const hasDistinctRows = (relation: Relation): boolean =>
  relation.kind === 'table' && relation.family.length === 0

/** The columns by whose value a reader may depend on one parent's rows. */
export function parentColumns(relation: Relation): Column[] {
  const columns = relation.foreignKeys.flatMap((name) => columnOf(relation, name) ?? [])
  return columns.filter(({ type }) => type === 'integer' || type === 'uuid')
}
