import type { Result } from '../types.ts'
import { columnAt } from './conditions.ts'
import { isName, type Token, type Tokens } from './lexer.ts'
import type { Select, Table } from './parse.ts'
import { after, syntaxAt, words } from './tokens.ts'

/* What the names in a SELECT refer to, and where its result shows a column. */

/** A column of one table of a query. */
export interface Reference {
  table: Table
  name: string
}

/** A column of a SELECT's result. */
interface Listed {
  /** Each name that it may go by, in lower case. Only an expression without an alias has more than one. */
  labels: string[]
  /** As it was written, if it was. */
  spelling: string | undefined
  /** The column that it gives unchanged. */
  origin: Reference | undefined
}

/** Where a query's result has a column. `place` is -1 if that is known only by its name. */
export interface Output {
  name: string
  place: number
}

/** Functions that give one value for one row. Any other may be an aggregate, or may give several rows or none. */
const SCALAR = words(`and or not in exists when then else case as cast convert coalesce nullif ifnull if iif lower upper
  length char_length concat concat_ws substr substring left right trim replace round abs floor ceil greatest least date
  date_format to_char date_trunc extract strftime datetime unix_timestamp json_extract json_object json_build_object
  varchar char numeric decimal`)
/** Columns that no catalog lists, which change with any other or stand for one. */
const HIDDEN_COLUMNS = words('rowid _rowid _rowid_ oid ctid xmin xmax cmin cmax')
/** PostgreSQL cuts a longer name, so that it may become another's. */
const MAX_LABEL_LENGTH = 62

export const isSame = (one: Reference | undefined, other: Reference): boolean =>
  one?.table === other.table && one.name === other.name

export const isStar = (item: Tokens): boolean => item.at(-1)?.syntax === '*'

/** Undefined if they are not known. */
function namesIn({ relation, derived }: Table): string[] | undefined {
  if (derived) return listOf(derived)?.flatMap(({ labels }) => labels)
  return relation?.columns.length ? relation.columns.map(({ name }) => name) : undefined
}

/** The column that these tokens are, if they are nothing else. A qualified one may belong to an enclosing query. */
export function referenceOf(select: Select, tokens: Tokens): Reference | undefined {
  const path = columnAt(tokens, 0)
  return path?.end === tokens.length ? lookUp(select, path.name, path.qualifier) : undefined
}

export function lookUp(select: Select, name: string, qualifier: string | undefined): Reference | undefined {
  const candidates = select.tables.filter((table) =>
    qualifier === undefined ? (namesIn(table)?.includes(name) ?? true) : table.alias === qualifier,
  )
  const [table] = candidates
  if (!table) return qualifier !== undefined && select.outer ? lookUp(select.outer.select, name, qualifier) : undefined
  return candidates.length === 1 && namesIn(table)?.includes(name) ? { table, name } : undefined
}

/** The column of a real table that this one is, through any derived tables. */
export function originOf(reference: Reference | undefined): Reference | undefined {
  if (!reference?.table.derived) return reference
  const [listed, ...others] =
    listOf(reference.table.derived)?.filter(({ labels }) => labels.includes(reference.name)) ?? []
  return others.length === 0 ? originOf(listed?.origin) : undefined
}

/** An item of the list without its alias. With no AS, that is taken to be one only if it is quoted and follows a column. */
function expressionOf(item: Tokens): Tokens {
  if (syntaxAt(item, item.length - 2) === 'as') return item.slice(0, -2)
  return item.at(-1)?.kind === 'name' && columnAt(item, 0)?.end === item.length - 1 ? item.slice(0, -1) : item
}

export function labelsOf(item: Tokens): string[] {
  const hasOneLabel = expressionOf(item) !== item || columnAt(item, 0)?.end === item.length
  return (hasOneLabel ? item.slice(-1) : item)
    .filter((token) => isName(token) || token.kind === 'string')
    .map(({ text }) => text.toLowerCase())
}

const lists = new WeakMap<Select, Listed[] | undefined>()

/** A SELECT's columns with each star spelled out. Undefined if a star stands for columns that are not known. */
function listOf(select: Select): Listed[] | undefined {
  if (!lists.has(select)) {
    const listed = select.items.map((item) => (isStar(item) ? starOf(select, item) : [itemOf(select, item)]))
    lists.set(select, listed.every((each) => each !== undefined) ? listed.flat() : undefined)
  }
  return lists.get(select)
}

function starOf(select: Select, item: Tokens): Listed[] | undefined {
  const tables = select.tables.filter(
    ({ alias }) => item.length === 1 || (item.length === 3 && item[0]?.text === alias),
  )
  const listed: Listed[] = []
  for (const table of tables) {
    const names = namesIn(table)
    if (!names) return undefined
    for (const name of names) listed.push({ labels: [name], spelling: undefined, origin: { table, name } })
  }
  return tables.length > 0 ? listed : undefined
}

function itemOf(select: Select, item: Tokens): Listed {
  const origin = referenceOf(select, expressionOf(item))
  return { labels: labelsOf(item), spelling: (item.at(-1) as Token).raw, origin }
}

/** Whether it may call an aggregate or a window function. A subquery's calls are its own. */
export function mayAggregate(tokens: Tokens): boolean {
  for (let at = 0; at < tokens.length; at++) {
    if (syntaxAt(tokens, at) !== '(') continue
    if (syntaxAt(tokens, at + 1) === 'select') at = after(tokens, at) - 1
    else if (isName(tokens[at - 1]) && !SCALAR.has(syntaxAt(tokens, at - 1))) return true
  }
  return false
}

/** Whether each row of a SELECT's result comes from its own rows of the tables, or its own group, and is in the query's. */
export function isShown(select: Select): boolean {
  const all = [...select.items, select.order]
  if (select.isDistinct || select.outer || all.some((each) => each.some(({ syntax }) => syntax === 'over')))
    return false
  if (select.groups.length === 0 ? select.having.length > 0 || all.some(mayAggregate) : !groupsOf(select)) return false
  const table = select.knownAs
  if (!table) return true
  const { tables, where, groups, hasLimit } = table.select
  const keepsEveryRow = tables.every((each) => each.isOptional !== (each === table))
  return keepsEveryRow && where.length === 0 && groups.length === 0 && !hasLimit && isShown(table.select)
}

/** The columns by which it is grouped. Undefined unless each group is plainly one. */
export function groupsOf(select: Select): Reference[] | undefined {
  const references = select.groups.map((group) => {
    const reference = referenceOf(select, group)
    // A bare name may also be an alias in the list.
    const namesakes =
      group.length > 1 ? [] : listOf(select)?.filter(({ labels }) => labels.includes(reference?.name ?? ''))
    return reference && namesakes?.every(({ origin }) => isSame(origin, reference)) ? reference : undefined
  })
  return references.every((each) => each !== undefined) ? references : undefined
}

function isOneForGroup({ table, name }: Reference): boolean {
  const groups = groupsOf(table.select) ?? []
  const isGrouped = (column: string): boolean => groups.some((each) => isSame(each, { table, name: column }))
  const key = table.relation?.primaryKey ?? []
  return groups.length === 0 || isGrouped(name) || (key.length > 0 && key.every(isGrouped))
}

/** Where the list of its own SELECT gives this column unchanged, provided that no other item can be taken for it. */
export function placeInList(reference: Reference): Output | undefined {
  const { select } = reference.table
  const list = listOf(select) ?? []
  for (const [place, { labels, spelling, origin }] of list.entries()) {
    const [label = ''] = labels
    if (!isSame(origin, reference) || label.length > MAX_LABEL_LENGTH) continue
    if (list.some((other, at) => at !== place && other.labels.includes(label))) continue
    return { name: spelling ?? label, place: select.items.some(isStar) ? -1 : place }
  }
  return undefined
}

/** Where the query's result has this column, with its value for every row of the table that the result shows. */
export function outputOf(reference: Reference): Output | undefined {
  const { select } = reference.table
  const output = isShown(select) && isOneForGroup(reference) ? placeInList(reference) : undefined
  return output && select.knownAs ? outputOf({ table: select.knownAs, name: output.name.toLowerCase() }) : output
}

/** One column of a result, row by row. A cell is undefined if it cannot be found. */
export function cellsOf({ name, place }: Output, { rows, columns }: Result): unknown[] {
  const [first] = rows
  if (!Array.isArray(first) && Object.hasOwn(Object(first), name))
    return rows.map((row) => (row as Record<string, unknown> | null)?.[name])
  const labels = Array.isArray(first) ? (columns ?? []) : Object.keys(Object(first))
  const lower = name.toLowerCase()
  const at = labels.findIndex((label) => label.toLowerCase() === lower)
  const key = Array.isArray(first) ? (place >= 0 ? place : at) : (labels[at] ?? '')
  return rows.map((row) => (row as Record<string | number, unknown> | null)?.[key])
}

/** The columns of a table that these tokens may use, at any depth. Undefined stands for all. */
export function columnsUsed(table: Table, tokens: Tokens): string[] | undefined {
  const names = namesIn(table)
  const used = new Set<string>()
  for (const [at, token] of tokens.entries()) {
    const qualifier = syntaxAt(tokens, at - 1) === '.' ? tokens[at - 2]?.text : undefined
    const isOurs = qualifier === table.alias
    if (isOurs && token.syntax === '*') return undefined
    if (!isName(token) || (qualifier !== undefined && !isOurs)) continue
    if (syntaxAt(tokens, at + 1) === '.' || syntaxAt(tokens, at - 1) === 'as') continue
    if (names?.includes(token.text)) used.add(token.text)
    // A table's name by itself is its whole row.
    else if (!names || isOurs || token.text === table.alias || HIDDEN_COLUMNS.has(token.text)) return undefined
  }
  return [...used]
}
