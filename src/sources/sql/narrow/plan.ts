import {
  columnsUsed,
  groupsOf,
  isSame,
  isShown,
  isStar,
  labelsOf,
  lookUp,
  mayAggregate,
  originOf,
  outputOf,
  type Reference,
  referenceOf,
} from '../analysis/columns.ts'
import { conjunctsOf, equalityOf, hasDistinctRows, type Values } from '../analysis/conditions.ts'
import { isName, type Tokens } from '../analysis/lexer.ts'
import type { Join, Select, Table } from '../analysis/parse.ts'
import { find, syntaxAt, words } from '../analysis/tokens.ts'
import type { Column, Relation } from '../catalog/types.ts'
import { tableTag } from '../tags.ts'
import type { Dialect } from '../types.ts'
import type { Filter, NarrowRead } from './reads.ts'
import { comparisonOf, isUnique, keyColumnOf, setTag, taggedColumns } from './tags.ts'

/*
 * One rule narrows a read: it depends on the rows that it shows, and on the writes that can change which rows those are.
 * For each table of a query, this works out what every row that matters must have in some column, and where the result
 * shows the rows' keys.
 */

/** With these, a result depends on rows that its conditions leave out, or a later query depends on what it left out. */
const BEYOND_CONDITIONS = words('match sql_calc_found_rows tablesample rollup cube grouping rownum')
/** Columns whose values many rows share, which make the poorest filters. */
const COMMON = /^(is_?)?(status|state|type|kind|role|lang(uage)?|locale|visib|active|enabled|published|deleted)/
const EQUALS = words('=')

/** A row of the table matters only if this column of it has one of some values, or equals another column. */
interface Condition {
  own: Reference
  values?: Values
  other?: Reference
  /** The LEFT JOIN that it is from. */
  join: Join | undefined
}

function conditionsOf(select: Select, dialect: Dialect): Condition[] {
  const conditions: Condition[] = []
  for (const join of [undefined, ...select.joins]) {
    const add = (own: Reference | undefined, rest: Pick<Condition, 'values' | 'other'>): void => {
      if (own?.table.select !== select || join?.optional?.includes(own.table) === false) return
      conditions.push({ own, ...rest, join: join?.optional && join })
    }
    for (const part of conjunctsOf(join?.condition ?? select.where, dialect)) {
      const equality = equalityOf(part, dialect)
      if (equality) add(lookUp(select, equality.path.name, equality.path.qualifier), { values: equality })
      const at = find(part, 0, EQUALS)
      const [left, right] = [part.slice(0, at), part.slice(at + 1)].map((side) => referenceOf(select, side))
      if (!left || !right || left.table === right.table || !compareAlike(left, right)) continue
      add(left, { other: right })
      add(right, { other: left })
    }
  }
  return conditions
}

function columnOf(reference: Reference | undefined): Column | undefined {
  const origin = originOf(reference)
  return origin?.table.relation && taggedColumns(origin.table.relation).find(({ name }) => name === origin.name)
}

function compareAlike(one: Reference, other: Reference): boolean {
  const [first, second] = [columnOf(one), columnOf(other)]
  return first !== undefined && second !== undefined && comparisonOf(first) === comparisonOf(second)
}

const uses = (table: Table, tokens: Tokens): boolean => columnsUsed(table, tokens)?.length !== 0

/** The items of the list that a clause refers to, by an alias or by their place. */
function itemsNamedIn({ items }: Select, clause: Tokens, hasPlaces: boolean): Tokens[] {
  if (hasPlaces && clause.some(({ kind }) => kind === 'number' || kind === 'parameter')) return items
  const bare = clause.filter(
    (token, at) => isName(token) && ![at - 1, at + 1].some((near) => syntaxAt(clause, near) === '.'),
  )
  return items.filter(
    (item) => !isStar(item) && labelsOf(item).some((label) => bare.some(({ text }) => text === label)),
  )
}

/** The items of the list that decide which rows a SELECT gives, or their order. */
function decidingItems(select: Select): Tokens[] {
  if (select.isDistinct) return select.items
  const conditions = [...select.where, ...select.having, ...select.joins.flatMap(({ condition }) => condition)]
  return [
    ...itemsNamedIn(select, conditions, false),
    ...itemsNamedIn(select, [...select.order, ...select.groups.flat()], true),
  ]
}

/** The columns of a table that some clauses and items use, each with its `set` tag. Undefined stands for all. */
function columnsIn(table: Table, clauses: Tokens[], items: Tokens[]): NarrowRead['usedColumns'] {
  const isWhole = items.some((item) => isStar(item) && item.length !== 3)
  const names = isWhole ? undefined : columnsUsed(table, [...clauses, ...items].flat())
  return names?.map((name) => ({ name, tag: setTag(table.name, name) }))
}

/** Whether an optional table or an aggregate has a say in which rows are shown, so that a row that is not shown can matter. */
function dependsOnHiddenRows(select: Select): boolean {
  const { where, joins, order, tables, having, hasLimit } = select
  const sorting = hasLimit ? [order, ...itemsNamedIn(select, order, true)] : []
  const inner = joins.filter((join) => !join.optional && !join.isNested).map(({ condition }) => condition)
  const filters = [where, ...inner].flat()
  const deciding = [filters, ...itemsNamedIn(select, filters, false), ...sorting]
  if (having.length > 0 || sorting.some(mayAggregate) || sorting.some(isStar)) return true
  return tables.some((table) => table.isOptional && uses(table, deciding.flat()))
}

class Planner {
  readonly #conditions: Condition[]

  constructor(selects: readonly Select[], dialect: Dialect) {
    this.#conditions = selects.flatMap((select) => conditionsOf(select, dialect))
  }

  plan(table: Table, relation: Relation): NarrowRead {
    const { select } = table
    const { where, having, order, groups, joins } = select
    const clauses = [where, having, order, ...groups, ...joins.map(({ condition }) => condition)]
    const column = keyColumnOf(relation)
    const key = column && { table, name: column.name }
    const own = key && outputOf(key)
    const output = own ?? this.#linksOf(key).map(outputOf).find(Boolean)
    return {
      table: table.name,
      tableTag: tableTag(table.name),
      key: column && { column, pin: this.#valuesOf(key), output },
      presence: own ?? (!table.isOptional && isShown(select)),
      filters: this.#filtersOf(table, relation),
      isReferenced: this.#isReferenced(table, []) === true,
      hasHiddenRows: select.hasOffset || dependsOnHiddenRows(select),
      decidingColumns: columnsIn(table, clauses, decidingItems(select)),
      usedColumns: columnsIn(table, clauses, select.items),
    }
  }

  #linksOf(reference: Reference | undefined): Reference[] {
    return this.#conditions.flatMap(({ own, other }) => (other && isSame(reference, own) ? other : []))
  }

  /** The values that the query itself gives a column, directly or through columns that equal it. */
  #valuesOf(reference: Reference | undefined, seen: Reference[] = []): Values | undefined {
    if (!reference || seen.some((each) => isSame(each, reference))) return undefined
    seen.push(reference)
    let values = this.#conditions.find((each) => each.values && isSame(each.own, reference))?.values
    for (const other of [originOf(reference), ...this.#linksOf(reference)]) values ??= this.#valuesOf(other, seen)
    return values
  }

  /** The most selective first. */
  #filtersOf(table: Table, relation: Relation): Filter[] {
    const ranked: [number, Filter][] = []
    for (const condition of this.#conditions) {
      const { own, other } = condition
      const column = own.table === table ? columnOf(own) : undefined
      if (!column) continue
      const about = {
        column,
        isUnique: isUnique(relation, own.name),
        isForeignKey: relation.foreignKeys.includes(own.name),
      }
      const rank = about.isUnique ? 0 : COMMON.test(own.name) ? 6 : about.isForeignKey ? 2 : 4
      const pin = this.#valuesOf(own)
      if (pin) ranked.push([rank, { ...about, pin, output: outputOf(own) }])
      const output = other && outputOf(other)
      if (output && this.#mattersOnlyWhereShown(condition, other)) ranked.push([rank + 1, { ...about, output }])
      else if (output && this.#isOneRow(other.table)) ranked.push([rank + 1, { ...about, output, needsRow: true }])
    }
    return ranked.sort(([a], [b]) => a - b).map(([, filter]) => filter)
  }

  /** Whether the table's rows only add to the rows of `other` that are shown, and have no say in which those are. */
  #mattersOnlyWhereShown({ own, join }: Condition, other: Reference): boolean {
    const { select } = own.table
    const { outer } = select
    if (other.table.select !== select)
      return outer?.select === other.table.select && !!outer.item && !decidingItems(outer.select).includes(outer.item)
    if (!join || join.optional?.includes(other.table) || dependsOnHiddenRows(select)) return false
    // The rows that an offset skips must stay as many.
    const counted = select.groups.length > 0 ? (groupsOf(select) ?? []).map(({ table }) => table) : select.tables
    return !select.hasOffset || counted.every((table) => this.#addsNoRows(table))
  }

  /** Whether it is not optional, or is joined by a unique key to tables that add no rows either. */
  #addsNoRows(table: Table): boolean {
    const { tables } = table.select
    const isJoinedOnce = ({ own, other, join }: Condition): boolean =>
      own.table === table &&
      other !== undefined &&
      join?.optional?.length === 1 &&
      table.relation !== undefined &&
      isUnique(table.relation, own.name) &&
      tables.every(
        (each, at) =>
          each === table || !uses(each, join.condition) || (at < tables.indexOf(table) && this.#addsNoRows(each)),
      )
    return !table.isOptional || this.#conditions.some(isJoinedOnce)
  }

  #isOneRow(table: Table): boolean {
    const { relation } = table
    return this.#conditions.some(
      ({ own, values }) =>
        own.table === table &&
        values?.values.length === 1 &&
        !values.isArray &&
        relation !== undefined &&
        columnOf(own) !== undefined &&
        isUnique(relation, own.name),
    )
  }

  /**
   * Whether it is joined to a foreign key that refers to it, so that a new row can match only a row that is written too.
   * Undefined if the foreign keys lead in a circle, since then each table would leave it to the other.
   */
  #isReferenced(table: Table, path: readonly Table[]): boolean | undefined {
    if (path.includes(table)) return undefined
    for (const { own, other } of this.#conditions) {
      const child = own.table === table ? originOf(other) : undefined
      const refers = child?.table.relation?.references.some(
        ({ column, parent, referenced }) => column === child.name && parent === table.name && referenced === own.name,
      )
      if (child && refers) return this.#isReferenced(child.table, [...path, table]) === undefined ? undefined : true
    }
    return false
  }
}

const isUnderstood = ({ unread, tables }: Select): boolean =>
  unread.length === 0 && tables.every(({ derived }) => !derived || isUnderstood(derived))

/** A SELECT and those within it. One that is not wholly understood is left out, with all that it holds. */
function selectsIn(select: Select | undefined): Select[] {
  if (!select || !isUnderstood(select)) return []
  return [
    ...select.tables.flatMap(({ derived }) => selectsIn(derived)),
    select,
    ...select.subqueries.flatMap(selectsIn),
  ]
}

/**
 * Plans the narrow tags of a SELECT. `timesRead` says how often a table is named in it, or gives undefined if something
 * else reads it too. A table is narrowed only if every one of those mentions is understood.
 */
export function planNarrowReads(
  select: Select,
  tokens: Tokens,
  dialect: Dialect,
  timesRead: (table: string) => number | undefined,
): NarrowRead[] {
  if (tokens.some(({ syntax }) => BEYOND_CONDITIONS.has(syntax))) return []
  const selects = selectsIn(select)
  const planner = new Planner(selects, dialect)
  const tables = selects.flatMap((each) => each.tables)
  return tables.flatMap((table) => {
    const { name, relation } = table
    if (!relation || !hasDistinctRows(relation) || relation.onRead.length > 0 || relation.columns.length === 0)
      return []
    return tables.filter((each) => each.name === name).length === timesRead(name) ? planner.plan(table, relation) : []
  })
}
