import { MAX_LENGTH } from '../analysis/index.ts'
import { lex } from '../analysis/lexer.ts'

/*
 * Version 3 of postgres keeps the server's transaction status to itself. It is worked out from the statements that the
 * server has accepted or refused.
 */

/** One of these words where a statement could begin: first, or after a semicolon or the end of a comment. */
const MAY_CONTROL = /(?:^|[;\r\n]|\*\/)[^\S\r\n]*(?:begin|start|commit|end|rollback|abort|prepare)\b/i
const FUNCTION_BODY = /\bbegin\s+atomic\b[\s\S]*?;\s*end\b/gi
const OPENS = /^(?:begin|start\s+transaction)\b|^(?:commit|end|rollback|abort)\b.*\band\s+chain\b/is
const CLOSES = /^(?:commit|end|rollback|abort|prepare\s+transaction)\b(?!.*\b(?:to|prepared)\b)/is

/** Whether a transaction is open once the server has answered `sql`. Undefined if that cannot be told. */
export function inTransactionAfter(before: boolean | undefined, sql: string, hasFailed: boolean): boolean | undefined {
  if (!MAY_CONTROL.test(sql)) return before
  const lexed = sql.length > MAX_LENGTH ? undefined : lex(sql, 'postgres')
  if (!lexed) return undefined
  const statements = lexed.tokens
    .map(({ syntax }) => syntax)
    .join(' ')
    .replace(FUNCTION_BODY, ' ')
    .split(';')
    .map((each) => each.trim())
    .filter(Boolean)
  const last = statements.findLast((each) => OPENS.test(each) || CLOSES.test(each))
  if (last === undefined) return before
  if (!hasFailed) return OPENS.test(last)
  // A COMMIT that is refused ends its transaction. Of several statements, any may have been the one that failed.
  return statements.length === 1 && /^(?:commit|end)$/i.test(last) ? false : undefined
}
