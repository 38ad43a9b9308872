import {
  belongsTo,
  columnAt,
  columnOf,
  equalitiesIn,
  hasDistinctRows,
  parentColumns,
  pinsOf,
  type Source,
} from './conditions.ts'
import type { Scope } from './follow.ts'
import { isName, type Token, type Tokens } from './lexer.ts'
import type { Output, Read } from './reads.ts'
import { after, find, inside, pathAt, split, syntaxAt, words } from './tokens.ts'

const FROM = words('from into')
const COMBINES = words('union intersect except minus')
const CLAUSES = 'group having window order limit offset fetch for lock into procedure'
const END_OF_TABLES = words(`where ${CLAUSES}`)
const END_OF_CONDITION = words(CLAUSES)
const GROUPS = words('group having')
const AFTER_SOURCE = words(', join inner left right full cross natural straight_join on using')
const MAX_DEPTH = 3
const MAX_SOURCES = 16

/**
 * Finds the tables of which a SELECT reads only some rows. That holds only for a table that nothing else in the query
 * reads, which `isReadOnce` tells.
 */
export function planReads(tokens: Tokens, scope: Scope, isReadOnce: (table: string) => boolean, depth = 0): Read[] {
  const { dialect, catalog } = scope
  const from = find(tokens, 1, FROM)
  if (syntaxAt(tokens, 0) !== 'select' || syntaxAt(tokens, from) !== 'from') return []
  if (find(tokens, 1, COMBINES) < tokens.length) return []
  const where = find(tokens, from, END_OF_TABLES)
  const end = syntaxAt(tokens, where) === 'where' ? find(tokens, where, END_OF_CONDITION) : where
  const equalities = equalitiesIn(tokens.slice(where + 1, end), dialect)
  const tables = tokens.slice(from + 1, where)
  const list = tokens.slice(syntaxAt(tokens, 1) === 'distinct' ? 2 : 1, from)
  // An aggregate gives a row even where there is none, and any function may be one.
  const mayAggregate = hasCall(list) || hasCall(tokens.slice(end)) || find(tokens, end, GROUPS) < tokens.length
  const reads: Read[] = []

  for (let at = 0, count = 0; at < tables.length && count < MAX_SOURCES; at = after(tables, at)) {
    if (at > 0 && syntaxAt(tables, at - 1) !== ',' && syntaxAt(tables, at - 1) !== 'join') continue
    count++
    if (syntaxAt(tables, at) === '(' && depth < MAX_DEPTH) {
      const isAlone = at === 0 && find(tables, 0, AFTER_SOURCE) === tables.length
      for (const read of planReads(inside(tables, at), scope, isReadOnce, depth + 1)) {
        // A row of the result shows that the derived table had one, unless an outer join or an aggregate made it.
        const isKept =
          !mayAggregate && at === 0 && (isAlone || !tables.some(({ syntax }) => /^(right|full)$/.test(syntax)))
        const outputs = isKept ? passedOn(read, list, tables, isAlone) : undefined
        reads.push({ ...read, outputs, rows: isKept && read.rows ? 'some' : undefined })
      }
    }
    const path = pathAt(tables, at)
    const relation = path && catalog.relations.get(path.name)
    if (!path || !relation || equalities.length === 0 || !hasDistinctRows(relation) || !isReadOnce(path.name)) continue
    let next = syntaxAt(tables, path.end) === 'as' ? path.end + 1 : path.end
    const hasAlias = isName(tables[next]) && !AFTER_SOURCE.has(syntaxAt(tables, next))
    const alias = hasAlias ? (tables[next++] as Token).text : path.name
    if (next < tables.length && !AFTER_SOURCE.has(syntaxAt(tables, next))) continue
    const isAlone = at === 0 && next === tables.length
    if (!isAlone && (isNamedIn(tables.slice(0, at), alias) || isNamedIn(tables.slice(next), alias))) continue

    const source = { relation, alias, isAlone }
    const primaryKey = pinsOf(relation.primaryKey, source, equalities)
    let uniqueKey = primaryKey
    for (const key of relation.uniqueKeys) uniqueKey ??= pinsOf(key, source, equalities)
    let parent: Read['parent']
    for (const name of parentColumns(relation)) parent ??= pinsOf([name], source, equalities)?.[0]
    if (!uniqueKey && !parent) continue
    const outputs = uniqueKey && outputsOf(list, source)
    const rows = mayAggregate ? undefined : isAlone ? 'one' : 'some'
    reads.push({ table: path.name, primaryKey, uniqueKey, parent, outputs, rows, coerces: dialect === 'mysql' })
  }
  return reads
}

const hasCall = (tokens: Tokens): boolean => tokens.some((token) => token.syntax === '(')

/** Two aliases may differ only in case. */
function isNamedIn(tokens: Tokens, alias: string): boolean {
  return tokens.some((token, at) => token.text === alias && isName(token) && syntaxAt(tokens, at + 1) !== '.')
}

/** Where the result has the keys that a derived table gave. */
function passedOn({ outputs }: Read, list: Tokens, tables: Tokens, isAlone: boolean): Output[] | undefined {
  const at = syntaxAt(tables, after(tables, 0)) === 'as' ? after(tables, 0) + 1 : after(tables, 0)
  const alias = tables[at]?.text
  if (!outputs || alias === undefined || syntaxAt(tables, at + 1) === '(') return undefined
  if (isNamedIn(tables.slice(at + 1), alias)) return undefined
  const items = split(list, ',')
  const passed = outputs.map(({ column, name }) => {
    const found = outputOf(items, name.toLowerCase(), { alias, isAlone })
    return found && { column, ...found }
  })
  return passed.every((output) => output !== undefined) ? passed : undefined
}

function outputsOf(list: Tokens, source: Source): Output[] | undefined {
  const items = split(list, ',')
  const outputs = source.relation.primaryKey.map((name) => {
    const column = columnOf(source.relation, name)
    const found = outputOf(items, name, source)
    return column && found && { column, ...found }
  })
  return outputs.length > 0 && outputs.every((output) => output !== undefined) ? outputs : undefined
}

const isStar = (item: Tokens): boolean => item.at(-1)?.syntax === '*'

/** The item that gives this column unchanged, provided that no other can be taken for it. */
function outputOf(
  items: Tokens[],
  column: string,
  source: Omit<Source, 'relation'>,
): Omit<Output, 'column'> | undefined {
  const hasStar = items.some(isStar)
  for (const [place, item] of items.entries()) {
    let name: string | undefined = column
    if (isStar(item)) {
      if (!(item.length === 1 ? source.isAlone : item.length === 3 && item[0]?.text === source.alias)) continue
    } else {
      const path = columnAt(item, 0)
      if (path?.name !== column || !belongsTo(path, source)) continue
      const extra = item.length - path.end
      const isAliased = extra === 1 ? item.at(-1)?.kind === 'name' : extra === 2 && syntaxAt(item, path.end) === 'as'
      if (extra > 0 && !isAliased) continue
      name = (item.at(-1) as Token).raw
    }
    const lower = name.toLowerCase()
    const isShared = items.some((other) => {
      if (other === item) return false
      const candidates = syntaxAt(other, other.length - 2) === 'as' ? other.slice(-1) : other
      return isStar(other) || candidates.some(({ raw }) => raw.toLowerCase() === lower)
    })
    return isShared ? undefined : { name, place: hasStar ? -1 : place }
  }
  return undefined
}
