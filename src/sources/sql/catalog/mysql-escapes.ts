const QUOTED_OR_COMMENT = /(\/\*[\s\S]*?\*\/|(?:--\s|#).*)|`[^`]*`|('[^']*'|"[^"]*")([\p{L}\d]?)/gu
const WORD = /[\p{L}\d_$]+/gu
const ONE_WORD = /^['"][\p{L}\d_$]*['"]$/u

/**
 * The catalog may give a trigger's or routine's body without its escapes, so that `'it''s'` becomes `'it's'`. The code
 * between two such strings then looks like a string itself. This says whether that may have hidden one of `names`, which
 * are those of the tables and routines, in lower case.
 */
export function mayHideCode(body: string, names: ReadonlySet<string>): boolean {
  if (/\\['"]/.test(body)) return true
  for (const [, comment = '', string = '', runsOn] of body.matchAll(QUOTED_OR_COMMENT)) {
    if (runsOn) return true
    // A comment that began within a string holds that string's last quote. Code that uses a name has more than the name.
    const suspect = /['"]/.test(comment) ? comment : ONE_WORD.test(string) ? '' : string
    const text = suspect.toLowerCase()
    if (text.includes('`') || text.match(WORD)?.some((word) => word === 'execute' || names.has(word))) return true
  }
  return false
}
