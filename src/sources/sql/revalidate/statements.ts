import { isName, lex, type Tokens } from '../analysis/lexer.ts'
import { split, syntaxAt, words } from '../analysis/tokens.ts'
import type { Catalog } from '../catalog/types.ts'
import type { Dialect } from '../types.ts'

/** What may stand before a bracket: keywords, types, and functions whose result follows from their arguments. */
export const PURE = words(`select from join on using where and or not in exists any all some as over filter by having
  when then else case union intersect except lateral distinct limit offset between like ilike is array row group
  materialized index against match cast convert extract char varchar decimal numeric count sum min max avg bool_and
  bool_or coalesce nullif ifnull isnull if iif greatest least lower upper length char_length concat concat_ws substr
  substring substring_index left right trim ltrim rtrim replace position instr locate strpos split_part round floor ceil
  ceiling abs mod power sqrt md5 hex field find_in_set year month day date date_format date_trunc date_part to_char
  strftime row_number rank dense_rank lag lead first_value last_value unnest array_agg array_length array_to_string
  string_agg group_concat json json_agg jsonb_agg json_arrayagg json_group_array json_object json_array
  json_build_object jsonb_build_object json_build_array jsonb_build_array json_extract json_unquote json_contains
  to_json to_jsonb row_to_json to_tsvector to_tsquery plainto_tsquery websearch_to_tsquery ts_rank version`)
/** These lock rows, write, or leave something in the session. */
const IMPURE = words('for lock into sql_calc_found_rows insert update delete merge next nextval currval')
const MAX_VIEW_DEPTH = 8
const DATE = /\d{4}-\d\d-\d\d/
/** From 2001 to 2096, in seconds or milliseconds since 1970. */
const EPOCH_TIME = /^[1-3]\d{9}(?:\d{3})?(?:\.\d+)?$/

/** The app may have worked such a value out from its clock, and would then use another in its next render. */
export const looksLikeDate = (text: string): boolean => DATE.test(text) || EPOCH_TIME.test(text)

function isPure(tokens: Tokens, dialect: Dialect): boolean {
  if (split(tokens, ';').length !== 1 || !/^(select|with|\()$/.test(syntaxAt(tokens, 0))) return false
  return tokens.every((token, at) => {
    if (IMPURE.has(token.syntax)) return false
    if (dialect === 'mysql' && token.kind !== 'string' && token.text.startsWith('@')) return false
    return !isName(token) || syntaxAt(tokens, at + 1) !== '(' || PURE.has(token.text)
  })
}

/** A view is judged by its definition. The code of a table is a policy or a virtual column, and is refused. */
function readsPlainRelations(tokens: Tokens, dialect: Dialect, catalog: Catalog, depth = 0): boolean {
  return [...new Set(tokens.filter(isName).map(({ text }) => text))].every((name) => {
    const relation = catalog.relations.get(name)
    if (!relation) return true
    if (relation.kind !== 'view') return relation.kind === 'table' && relation.onRead.length === 0
    return relation.onRead.every((code) => {
      const all = code === undefined || depth > MAX_VIEW_DEPTH ? [] : (lex(code, dialect)?.tokens ?? [])
      const start = all.findIndex(({ syntax }) => syntax === 'select' || syntax === 'with')
      const query = all.slice(start).filter(({ text }) => text !== name)
      return start >= 0 && isPure(query, dialect) && readsPlainRelations(query, dialect, catalog, depth + 1)
    })
  })
}

/** Why running this text again would not show what the app's next render would read, or could be noticed. */
export function flawOf(
  sql: string,
  params: unknown,
  dialect: Dialect,
  catalog: Catalog,
): 'statement' | 'arguments' | undefined {
  const lexed = lex(sql, dialect)
  if (!lexed || lexed.isConditional) return 'statement'
  const { tokens } = lexed
  if (!isPure(tokens, dialect) || !readsPlainRelations(tokens, dialect, catalog)) return 'statement'
  if (tokens.some(({ kind, raw }) => /^(string|number|quoted)$/.test(kind) && looksLikeDate(raw))) return 'arguments'
  const places = tokens.filter(({ kind }) => kind === 'parameter').length
  if (params === undefined) return places > 0 ? 'arguments' : undefined
  return dialect !== 'mysql' || canBeInlined(sql, params, places) ? undefined : 'arguments'
}

/** MySQL's drivers put our arguments into the text. How they must escape them depends on `sql_mode`, so none may need it. */
function canBeInlined(sql: string, params: unknown, places: number): boolean {
  if (!Array.isArray(params) || params.length !== places) return false
  const isPlain = (value: unknown): boolean =>
    typeof value === 'string' ? !/['"\\\p{Cc}]/u.test(value) : value === null || typeof value !== 'object'
  return places === 0 || (sql.split('?').length - 1 === places && params.every(isPlain))
}

/** After one of these, a name is a column's and not an alias. */
const BEFORE_COLUMN = words('. , ( select distinct by where and or')
const COMPOUND = words('union intersect except')

/** The column of a table that the result's column `output` shows, if the text leaves no doubt of its name. */
export function columnShownAs(output: string, tokens: Tokens): string | undefined {
  if (tokens.some(({ syntax }) => COMPOUND.has(syntax))) return undefined
  const isColumnAt = (at: number): boolean => BEFORE_COLUMN.has(syntaxAt(tokens, at - 1))
  const aliases = tokens.flatMap((token, at) => (token.text === output && !isColumnAt(at) ? at : []))
  const [at] = aliases
  if (at === undefined) return output
  const column = tokens[at - 2]?.text ?? ''
  const before = syntaxAt(tokens, at - 3) === '.' ? at - 4 : at - 2
  const isRenaming = aliases.length === 1 && syntaxAt(tokens, at - 1) === 'as' && isName(tokens[at - 2])
  if (!isRenaming || !/^(,|select)$/.test(syntaxAt(tokens, before - 1))) return undefined
  return tokens.every((token, place) => token.text !== column || place === at || isColumnAt(place)) ? column : undefined
}
