import { warnOf } from '../diagnostics/warnings.ts'
import { foldPath } from '../http/url.ts'
import { pathMistakes } from './mistakes.ts'
import { compilePath } from './path-pattern.ts'

export type Matcher = (text: string) => boolean

/** Matches whole names, where `*` stands for any text. */
export function nameMatcher(patterns: readonly string[]): Matcher {
  if (patterns.length === 0) return () => false
  const exact = new Set(patterns)
  const wild = patterns.filter((pattern) => pattern.includes('*')).map(wildcardMatcher)
  return (name) => exact.has(name) || wild.some((matches) => matches(name))
}

/** The first place at which each piece fits is always the best, so nothing is tried twice. */
function wildcardMatcher(pattern: string): Matcher {
  const [first = '', ...pieces] = pattern.split('*')
  const last = pieces.pop() ?? ''
  return (name) => {
    if (!name.startsWith(first) || !name.endsWith(last)) return false
    let end = first.length
    for (const piece of pieces) {
      const at = name.indexOf(piece, end)
      if (at < 0) return false
      end = at + piece.length
    }
    return end <= name.length - last.length
  }
}

/** Matches paths as routers do by default: whatever their case or trailing slash. `/a/*` covers `/a` too. */
export function pathMatcher(patterns: readonly (string | RegExp)[]): Matcher {
  if (patterns.length === 0) return () => false
  const paths = patterns.filter((pattern) => typeof pattern === 'string').map(compilePath)
  // The `g` and `y` flags would make each test depend on the one before.
  const expressions = patterns
    .filter((pattern) => pattern instanceof RegExp)
    .map((pattern) => new RegExp(pattern.source, `${pattern.flags.replace(/[giy]/g, '')}i`))
  return (path) => {
    const folded = foldPath(path)
    return (
      paths.some((each) => each.matches(path, folded)) ||
      expressions.some((each) => each.test(path) || each.test(folded) || each.test(`${folded}/`))
    )
  }
}

/** Paths that are in `include`, if there is one, and not in `exclude`. */
export function pathFilter(
  include?: readonly (string | RegExp)[],
  exclude: readonly (string | RegExp)[] = [],
): Matcher {
  warnOf([...pathMistakes('`include`', include), ...pathMistakes('`exclude`', exclude)])
  const [isIncluded, isExcluded] = [include && pathMatcher(include), pathMatcher(exclude)]
  return (path) => (isIncluded?.(path) ?? true) && !isExcluded(path)
}
