import { BorrowError } from '../borrow.ts'
import type { Ask } from '../types.ts'
import { type Answers, askAll, groupBy, type Query, select, type TextRow } from './schema.ts'

/* The app's queries wait while one of ours runs, so what grows with the tables is asked for a few tables at a time. */

export type Listed = TextRow<'id' | 'db' | 'name'>

type SlicedQuery<Field extends string> = (relations: readonly Listed[]) => Query<Field>

/** A statement about some relations, each of whose rows has the `id` of one. */
export function sliced<Field extends string>(
  expressions: Record<Field, string> & { id: string },
  rest: (relations: readonly Listed[]) => string,
): SlicedQuery<Field> {
  return (relations) => select<Field>(expressions, rest(relations))
}

/** A slice that is too slow is asked for in halves. */
async function askSlice(ask: Ask, query: SlicedQuery<string>, slice: readonly Listed[]): Promise<TextRow<string>[]> {
  try {
    const { rows } = await askAll((statements) => ask(statements, { canSplit: true }), { rows: query(slice) })
    // MariaDB compares names without regard to case.
    const ids = new Set<string | undefined>(slice.map(({ id }) => id))
    return rows.filter(({ id }) => ids.has(id))
  } catch (error) {
    if (slice.length === 1 || !(error instanceof BorrowError && error.kind === 'too-slow')) throw error
    const half = slice.length >> 1
    return [...(await askSlice(ask, query, slice.slice(0, half))), ...(await askSlice(ask, query, slice.slice(half)))]
  }
}

/** A database that fits shares a slice with others, and a larger one has its own, for which a server has less to look through. */
function slicesOf(relations: readonly Listed[], size: number): Listed[][] {
  const slices: Listed[][] = []
  let shared: Listed[] | undefined
  for (const group of groupBy(relations, ({ db }) => db).values()) {
    if (group.length > size) for (let at = 0; at < group.length; at += size) slices.push(group.slice(at, at + size))
    else if (shared && shared.length + group.length <= size) shared.push(...group)
    else {
      shared = [...group]
      slices.push(shared)
    }
  }
  return slices
}

/** Like `askAll`, with the sliced queries asked about `size` of the relations in `list` at a time. */
export async function askInSlices<Queries extends Record<string, Query<string> | SlicedQuery<string>>>(
  ask: Ask,
  queries: Queries,
  list: Query<keyof Listed>,
  size: number,
): Promise<Answers<Queries>> {
  const slices = slicesOf((await askAll(ask, { list })).list, size)
  const answers: Record<string, TextRow<string>[]> = {}
  for (const [name, query] of Object.entries(queries)) {
    const parts: TextRow<string>[][] = []
    if (typeof query === 'function') for (const slice of slices) parts.push(await askSlice(ask, query, slice))
    else parts.push((await askAll(ask, { query })).query)
    answers[name] = parts.flat()
  }
  return answers as Answers<Queries>
}
