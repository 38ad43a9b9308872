import * as z from 'zod'
import type { IsIgnored } from '../../options.ts'
import { digestOfText, type Movement, narrowTag, setTag, valuePrefix } from '../narrow/tags.ts'
import { EVERY_TABLE, MAX_ROWS, parentTag, rowTag, tableTag, wholeTable } from '../tags.ts'

export const CHANNEL = 'pagekeep'
/** Installed triggers outlive the release that printed them, so a change of meaning needs a new version. */
export const VERSION = 1
/** The triggers leave out keys that are longer than this, in characters. */
export const MAX_VALUE = 200

const name = z.string().min(1).max(MAX_VALUE)
const value = z.string().max(MAX_VALUE)

/** What one statement wrote. A field that is left out is not known, and stands for all that it could have held. */
const payload = z.object({
  v: z.literal(VERSION),
  table: name,
  op: z.enum(['INSERT', 'UPDATE', 'DELETE', 'TRUNCATE']),
  /** The parents that show the same rows. Its partitions are left out, since their readers depend on it already. */
  family: z.array(name).nullish(),
  /** Those in which an UPDATE changed a value. */
  columns: z.array(name).min(1).nullish(),
  /** Primary keys, from before and after. */
  keys: z
    .array(z.array(value).min(1))
    .max(2 * MAX_ROWS)
    .nullish(),
  /** Each foreign key's column, and its values from before and after. */
  parents: z.array(z.tuple([name, z.array(value).nullable()])).nullish(),
})

type Write = z.output<typeof payload>

/** Reads a notification, which anyone who can connect to the database may have sent. `names` are as in `ignore`. */
export function readPayload(
  text: string,
  isIgnored: IsIgnored,
): { tags: string[]; narrowTags: string[]; names?: string[] } {
  let write: Write
  try {
    write = payload.parse(JSON.parse(text))
  } catch {
    return { tags: [EVERY_TABLE], narrowTags: [] }
  }
  const { table, op, columns } = write
  const names = op === 'UPDATE' && columns ? columns.map((column) => `${table}.${column}`) : [table]
  return {
    tags: tagsOf(write, isIgnored),
    narrowTags: narrowTagsOf(write),
    names: names.map((each) => each.toLowerCase()),
  }
}

function tagsOf({ table, op, family, columns, keys, parents }: Write, isIgnored: IsIgnored): string[] {
  const matters = (each: string): boolean =>
    !isIgnored(each.toLowerCase()) &&
    !(op === 'UPDATE' && columns?.every((column) => isIgnored(each.toLowerCase(), column.toLowerCase())))
  if (!matters(table)) return []
  const relatives = (family ?? []).filter(matters).flatMap(wholeTable)
  if (op === 'TRUNCATE' || (op !== 'INSERT' && !keys)) return [...wholeTable(table), ...relatives]
  const byParent = parents?.flatMap(([column, values]) =>
    (values ?? [undefined]).map((each) => parentTag(table, column, each)),
  )
  return [
    tableTag(table),
    ...(keys ?? []).map((key) => rowTag(table, key)),
    ...(byParent ?? [`${tableTag(table)}:by:*`]),
    ...relatives,
  ]
}

/** With none, all of the table's are reached. */
function narrowTagsOf({ table: given, op, columns, keys, parents }: Write): string[] {
  const table = given.toLowerCase()
  if (!parents || (op !== 'INSERT' && !keys) || op === 'TRUNCATE' || (op === 'UPDATE' && !columns)) return []
  // It does not say which values are integers, and which text.
  const spellings = (value: string): string[] => [digestOfText(value), ...(/^-?\d+$/.test(value) ? [value] : [])]
  const isPlain = (values: string[] | null | undefined): values is string[] =>
    !!values?.every((each) => /^[ -~]*$/.test(each))
  const moved = (movement: Movement): string[] => [
    ...(columns?.map((column) => `${valuePrefix(table, movement, column.toLowerCase(), false)}*`) ?? [
      narrowTag(table, movement),
      narrowTag(table, `${movement}:~:*`),
    ]),
    ...parents
      .filter(([column]) => columns?.includes(column) !== false)
      .flatMap(([column, values]) =>
        (isPlain(values) ? values.flatMap(spellings) : ['*']).map(
          (value) => valuePrefix(table, movement, column.toLowerCase(), true) + value,
        ),
      ),
  ]
  if (op === 'INSERT') return moved('in')
  const firsts = keys?.map(([first = '']) => first)
  if (!isPlain(firsts)) return []
  const rows = firsts.flatMap(spellings).map((key) => narrowTag(table, `row:${key}`))
  if (op === 'DELETE') return [...rows, ...moved('out')]
  const set = columns?.map((column) => setTag(table, column.toLowerCase())) ?? []
  return [...rows, narrowTag(table, 'set'), ...set, ...moved('in'), ...moved('out')]
}
