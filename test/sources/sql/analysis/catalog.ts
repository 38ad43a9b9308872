import { analyze } from '../../../../src/sources/sql/analysis/index.ts'
import type { Catalog, Relation } from '../../../../src/sources/sql/catalog/types.ts'

/** Columns are written `name:type`, and are integers by default. */
export function table(columns: string, rest: Partial<Relation> = {}): Relation {
  return {
    kind: 'table',
    columns: columns.split(' ').map((each) => {
      const [name, type = 'integer'] = each.split(':')
      return { name, type, isComputed: false } as never
    }),
    primaryKey: ['id'],
    uniqueKeys: [],
    foreignKeys: [],
    references: [],
    cascades: [],
    family: [],
    onRead: [],
    onWrite: [],
    replacesRows: false,
    isTransactional: true,
    ...rest,
  }
}

const cascade = (child: string) => [{ table: child, referenced: ['id'], onDelete: true, onUpdate: true }]
const on = (operation, code) => [{ on: [operation], code }]

export const catalog: Catalog = {
  fingerprint: '',
  types: new Map([['mood', ['sad,glad']]]),
  schemas: [],
  checksKeys: true,
  relations: new Map(
    Object.entries({
      users: table('id name:text'),
      posts: table('id slug:other title:text views user_id', {
        uniqueKeys: [['slug']],
        foreignKeys: ['user_id'],
        cascades: cascade('comments'),
      }),
      comments: table('id post_id body:text', { foreignKeys: ['post_id'] }),
      likes: table('id post_id', { foreignKeys: ['post_id'], onWrite: on('insert', 'count_like()') }),
      moved: table('id post_id', { foreignKeys: ['post_id'], onWrite: on('insert', 'BEGIN NEW.post_id := 1; END') }),
      pairs: table('a b:uuid', { primaryKey: ['a', 'b'] }),
      recent: table('id', { kind: 'view', onRead: ['SELECT id FROM posts WHERE at < now()'] }),
      secrets: table('id', { onRead: ['id IN (SELECT id FROM users)'] }),
      events: table('id', { family: ['events_1'] }),
      events_1: table('id', { family: ['events'] }),
      settings: table('id', { replacesRows: true }),
      log: table('id', { isTransactional: false }),
    }),
  ),
  routines: new Map([
    ['count_like', ['BEGIN UPDATE posts SET views = views + 1 WHERE id = NEW.post_id; RETURN NEW; END']],
    ['post_count', ['SELECT count(*) FROM posts']],
    ['dynamic', ["BEGIN EXECUTE 'x'; END"]],
    ['opaque', [undefined]],
    ['===', ['SELECT 1 FROM users']],
  ]),
}

const short = (tags: readonly string[]) =>
  tags
    .map((tag) => tag.replace('pagekeep-sql:', ''))
    .sort()
    .join(' ')

export const reads = (dialect, sql, params?, rows?, columns?) =>
  short(analyze(sql, dialect, catalog).reads(params, rows && { rows, columns }))

export const writes = (dialect, sql, params?, ignored: string[] = []) =>
  short(
    analyze(sql, dialect, catalog).writes(
      params,
      (name, column) => ignored.includes(name) || ignored.includes(`${name}.${column}`),
    ),
  )
